"""pandas' Series and DataFrame. Only an output that is one of them has pandas imported."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from layg._core.records import Array
from layg._model.structure import labels
from layg._model.structure.arrays import Numbers, as_whole, class_of, turned_complex
from layg._model.structure.form import POINT, Form, Misshapen, Node, NotNumbers


class _Labelled(Form):
    """An array of `numbers` with an index. Each output gets its own view of that, to rename."""

    library = "pandas"

    def __init__(self, node: Node) -> None:
        super().__init__(node)
        self._numbers = Numbers(node["numbers"])
        self.size = self._numbers.size

    def bare(self) -> Node:
        return self._numbers.bare()

    @functools.cached_property
    def _index(self) -> Any:
        return labels.read_index(self.node["index"])

    def _check(self, item: Any, wanted: str, place: str) -> None:
        import pandas as pd

        if not isinstance(item, getattr(pd, wanted)):
            raise Misshapen(f"{place} is {class_of(item)}, but was a {wanted} before")
        labels.check_index(item.index, self._index, "index", place)
        labels.keep_steady(self, self.node, item.attrs)

    def _remarked(self, item: Any) -> Any:
        if self.node["attrs"]:
            item.attrs = labels.read_remarks(self.node["attrs"])
        return item


class Series(_Labelled):
    """A batch is a DataFrame, with a row for each point."""

    @staticmethod
    def describe(item: Any) -> Node:
        numbers = Numbers.describe(_values(item))
        node = {"kind": "series", "numbers": numbers, "name": labels.write(item.name)}
        return node | _common(item)

    def pieces(self, item: Any, place: str) -> Iterator[Array]:
        self._check(item, "Series", place)
        if self.node["name"] not in (None, labels.write_or_none(item.name)):
            self.node["name"] = None
            self.drop("a name")
        return self._numbers.pieces(_values(item), place)

    def build(self, values: Array, typed: bool) -> Any:
        import pandas as pd

        array, index = self._numbers.build(values, typed), self._index.view()
        if values.ndim > 1:
            return self._remarked(pd.DataFrame(array, pd.RangeIndex(len(array), name=POINT), index))
        name = labels.read(self.node["name"])
        return self._remarked(pd.Series(array, index, name=name, copy=False))

    def places(self, place: str) -> Iterator[str]:
        return self._numbers.named([f"{place}[{row}]" for row in labels.shown(self._index)])


class Frame(_Labelled):
    """A column that holds no numbers is a label too. A batch adds an outer level to the index."""

    @staticmethod
    def describe(item: Any) -> Node:
        contents, columns = [], [item.iloc[:, i] for i in range(item.shape[1])]
        for column in columns:
            values = _values(column)
            numeric = values.dtype.kind in "fiubc" and column.dtype != "category"
            contents.append(values.dtype.name if numeric else labels.write_index(_as_index(column)))
        kinds = [np.dtype(content).kind for content in contents if isinstance(content, str)]
        numbers = {"kind": "complex" if "c" in kinds else "array", "shape": [len(item), len(kinds)]}
        node = {"kind": "frame", "numbers": numbers, "columns": labels.write_index(item.columns)}
        return node | {"contents": contents} | _common(item)

    def pieces(self, item: Any, place: str) -> Iterator[Array]:
        self._check(item, "DataFrame", place)
        labels.check_index(item.columns, self._columns, "columns", place)
        numeric = []
        for position, content in enumerate(self._contents):
            column, name = item.iloc[:, position], f"{place}[{self._columns[position]!r}]"
            if not isinstance(content, np.dtype):
                labels.check_index(_as_index(column), content, "entries", name)
                continue
            numeric.append(values := _values(column))
            if values.dtype.kind == "c" and content.kind != "c":
                raise turned_complex(name)
            if values.dtype.kind not in "fiubc":
                raise NotNumbers(f"{values!r:.60} as {name}")
        return self._numbers.pieces(np.reshape(numeric, self._numbers.shape[::-1]).T, place)

    def build(self, values: Array, typed: bool) -> Any:
        import pandas as pd

        index, count = self._index.view(), len(values) if values.ndim > 1 else 1
        if values.ndim > 1:
            rows = np.tile(np.arange(len(index)), count)
            levels = [index.get_level_values(level)[rows] for level in range(index.nlevels)]
            points = np.repeat(np.arange(count), len(index))
            index = pd.MultiIndex.from_arrays([points, *levels], names=[POINT, *index.names])
        block = self._numbers.build(values, typed).reshape(len(index), self._numbers.shape[1])
        if self._alike:
            return self._remarked(pd.DataFrame(block, index, self._columns.view(), copy=False))
        columns, numeric = {}, iter(block.T)
        for position, content in enumerate(self._contents):
            if not isinstance(content, np.dtype):
                columns[position] = content.array.take(np.tile(np.arange(len(content)), count))
            elif content.kind in "iub" and typed:
                columns[position] = as_whole(next(numeric).real, content.name)
            else:
                columns[position] = next(numeric) if content.kind == "c" else next(numeric).real
        frame = pd.DataFrame(columns, index)
        frame.columns = self._columns.view()
        return self._remarked(frame)

    def places(self, place: str) -> Iterator[str]:
        pairs = zip(labels.shown(self._columns), self._contents, strict=True)
        columns = [name for name, content in pairs if isinstance(content, np.dtype)]
        rows = labels.shown(self._index)
        return self._numbers.named([f"{place}.loc[{r}, {c}]" for r in rows for c in columns])

    @functools.cached_property
    def _columns(self) -> Any:
        return labels.read_index(self.node["columns"])

    @functools.cached_property
    def _contents(self) -> list[Any]:
        """For each column, the type of its numbers, or else its entries as an index."""
        return [
            np.dtype(content) if isinstance(content, str) else labels.read_index(content)
            for content in self.node["contents"]
        ]

    @functools.cached_property
    def _alike(self) -> bool:
        """Whether one array serves for all the columns."""
        kinds = {own.kind if isinstance(own, np.dtype) else "O" for own in self._contents}
        return kinds in ({"f"}, {"c"})


def _common(item: Any) -> Node:
    node = {"index": labels.write_index(item.index)} | labels.write_remarks(item.attrs)
    ordinary = type(item).__module__.partition(".")[0] == "pandas"
    return node if ordinary else node | {"lost": f"is {class_of(item)}"}


def _values(column: Any) -> Any:
    """A Series as an array, with NaN where a number is missing."""
    if column.dtype == object:
        column = column.infer_objects()
    if isinstance(column.dtype, np.dtype) or column.dtype.kind not in "fiub":
        return np.asarray(column)
    return column.to_numpy(float, na_value=np.nan) if column.hasnans else np.array(column.tolist())


def _as_index(column: Any) -> Any:
    import pandas as pd

    return pd.Index(column.array, tupleize_cols=False)
