"""xarray's DataArray and Dataset. Only an output that is one of them has xarray imported."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from layg._core.records import Array
from layg._model.structure import labels
from layg._model.structure.arrays import Numbers, class_of
from layg._model.structure.form import POINT, Form, Misshapen, Node


class Cube(Form):
    """Variables that share coordinates: a DataArray has one. A batch has one more dimension."""

    library = "xarray"

    def __init__(self, node: Node) -> None:
        super().__init__(node)
        self._single = node["kind"] == "data_array"
        self._numeric = [own for own in node["variables"] if "numbers" in own]
        self._numbers = [Numbers(own["numbers"]) for own in self._numeric]
        self._ends = list(itertools.accumulate((own.size for own in self._numbers), initial=0))
        self.size = self._ends[-1]
        self._built: Any = None

    @staticmethod
    def describe(item: Any) -> Node:
        single = not hasattr(item, "data_vars")
        indexes, levels = [], set()
        for name, index in item.indexes.items():
            if name not in levels:
                indexes.append([labels.write(name), labels.write_index(index)])
                levels |= set(index.names) if index.nlevels > 1 else set()
        node: Node = {"kind": "data_array" if single else "dataset", "indexes": indexes}
        node["variables"] = [_variable(own, single or _is_numeric(own)) for own in _members(item)]
        node["coords"] = [_variable(own, False, item.indexes) for own in item.coords.values()]
        node |= labels.write_remarks({} if single else item.attrs)
        for own in node["variables"] + node["coords"]:
            node |= {"lost": own.pop("lost")} if "lost" in own else {}
        return node

    def pieces(self, item: Any, place: str) -> Iterator[Array]:
        template = self._template
        if not isinstance(item, type(template)):
            was = type(template).__name__
            raise Misshapen(f"{place} is {class_of(item)}, but was a {was} before")
        for what, now, before in [
            ("variables", getattr(item, "data_vars", ()), getattr(template, "data_vars", ())),
            ("indexes", item.indexes, template.indexes),
        ]:
            if set(now) != set(before):
                raise Misshapen(f"{place} has the {what} {list(now)}, but had {list(before)}")
        for name, index in template.indexes.items():
            labels.check_index(item.indexes[name], index, f"coordinate {name!r}", place)
        forms = iter(self._numbers)
        for own in self.node["variables"]:
            member, name = self._member(item, own), self._place(own, place)
            if member.dims != (dims := labels.read(own["dims"])):
                raise Misshapen(f"{name} has the dimensions {member.dims}, but had {dims} before")
            if "numbers" in own:
                yield from next(forms).pieces(member.data, name)
            elif labels.write_or_none(member.to_numpy()) != own["values"]:
                raise Misshapen(f"{name} holds no numbers, and has changed")
        self._keep_steady(item)

    def build(self, values: Array, typed: bool) -> Any:
        pairs = zip(self._numbers, itertools.pairwise(self._ends), strict=True)
        arrays = [np.asarray(own.build(values[..., a:b], typed)) for own, (a, b) in pairs]
        if values.ndim > 1:
            return self._assemble(arrays, self._template.coords.copy(deep=True), batch=True)
        if self._single:
            return self._template.copy(deep=True, data=arrays[0])
        data = {name: own.to_numpy().copy() for name, own in self._template.data_vars.items()}
        names = [labels.read(own["name"]) for own in self._numeric]
        return self._template.copy(deep=True, data=data | dict(zip(names, arrays, strict=True)))

    def places(self, place: str) -> Iterator[str]:
        indexes = self._template.indexes
        for own, form in zip(self._numeric, self._numbers, strict=True):
            axes = [
                [f"{dim}={x}" for x in (labels.shown(indexes[dim]) if dim in indexes else range(n))]
                for dim, n in zip(labels.read(own["dims"]), form.shape, strict=True)
            ]
            name = self._place(own, place)
            entries = [f"{name}.sel({', '.join(at)})" for at in itertools.product(*axes)]
            yield from form.named(entries if axes else [name])

    def bare(self) -> Node:
        items = [own.bare() for own in self._numbers]
        keys = [own["name"] for own in self._numeric]
        return items[0] if self._single else {"kind": "dict", "keys": keys, "items": items}

    @property
    def _template(self) -> Any:
        """An output of zeros, which is far quicker to copy than to make."""
        if (built := self._built) is None:
            zeros = [np.zeros(own.shape) for own in self._numbers]
            self._built = built = self._assemble(zeros, self._coordinates(), batch=False)
        return built

    def _coordinates(self) -> Any:
        import xarray as xr

        holder = xr.Dataset()
        indexes = {labels.read(name): labels.read_index(own) for name, own in self.node["indexes"]}
        for own in self.node["coords"]:
            name, dims = labels.read(own["name"]), labels.read(own["dims"])
            if "values" in own:
                holder = holder.assign_coords({name: (dims, labels.read(own["values"]))})
            elif name in indexes and indexes[name].nlevels > 1:
                stacked = xr.Coordinates.from_pandas_multiindex(indexes[name], name)
                holder = holder.assign_coords(stacked)
            elif name in indexes:
                index = np.array(indexes[name], own["text"]) if "text" in own else indexes[name]
                holder = holder.assign_coords({name: (dims, index)})
                holder = holder if name in holder.indexes else holder.set_xindex(name)
        for own in self.node["coords"]:
            holder[labels.read(own["name"])].attrs = labels.read_remarks(own["attrs"])
        return holder.coords

    def _assemble(self, arrays: list[Any], coords: Any, *, batch: bool) -> Any:
        import xarray as xr

        variables, numeric, axis = {}, iter(arrays), POINT
        while batch and (axis in self._template.dims or axis in self._template.coords):
            axis += "_"
        for own in self.node["variables"]:
            dims, attrs = labels.read(own["dims"]), labels.read_remarks(own["attrs"])
            if "numbers" in own:
                variable = xr.Variable((axis,) * batch + dims, next(numeric), attrs)
            else:
                variable = xr.Variable(dims, labels.read(own["values"]), attrs)
            variables[labels.read(own["name"])] = variable
        if not self._single:
            return xr.Dataset(variables, coords, labels.read_remarks(self.node["attrs"]))
        [(name, variable)] = variables.items()
        return xr.DataArray(variable, coords, variable.dims, name, variable.attrs)

    def _keep_steady(self, item: Any) -> None:
        """Drop what has changed but places no number, as the scalar that `interp` leaves."""
        node, changed = self.node, False
        for own in node["coords"]:
            name = labels.read(own["name"])
            now = labels.write_or_none(item[name].to_numpy()) if name in item.coords else None
            if own.get("values", now) != now:
                node["coords"], changed = [c for c in node["coords"] if c is not own], True
            else:
                changed |= labels.keep_steady(self, own, item[name].attrs)
        kept = {labels.read(own["name"]) for own in node["coords"]}
        for name in kept ^ (set(item.coords) | set(self._template.coords)):
            self.drop(f"the coordinate {name!r}")
        for own in node["variables"]:
            changed |= labels.keep_steady(self, own, self._member(item, own).attrs)
        if not self._single:
            changed |= labels.keep_steady(self, node, item.attrs)
        elif node["variables"][0]["name"] not in (None, labels.write_or_none(item.name)):
            node["variables"][0]["name"], changed = None, True
            self.drop("a name")
        if changed:
            self._built = None

    def _member(self, item: Any, own: Node) -> Any:
        return item if self._single else item[labels.read(own["name"])]

    def _place(self, own: Node, place: str) -> str:
        return place if self._single else f"{place}[{labels.read(own['name'])!r}]"


def _members(item: Any) -> list[Any]:
    return list(item.data_vars.values()) if hasattr(item, "data_vars") else [item]


def _is_numeric(member: Any) -> bool:
    return bool(member.dtype.kind in "fiubc")


def _variable(member: Any, emulated: bool, indexed: Any = ()) -> Node:
    node = {"name": labels.write(member.name), "dims": labels.write(member.dims)}
    node |= labels.write_remarks(member.attrs)
    if emulated:
        node["numbers"] = Numbers.describe(member.data)
        if node["numbers"].pop("lost", None):
            node["lost"] = f"holds data {class_of(member.data)}"
    elif member.name not in indexed:
        node["values"] = labels.write(member.to_numpy())
    elif member.dtype.kind == "U":  # which an index does not keep
        node["text"] = member.dtype.str
    return node
