"""A command as a theory."""

import json
import shutil
import subprocess
import sys

import numpy as np
import pytest

import layg
from tests.runs import LAYG, ROOT, finish, start
from tests.support import require


def theory(program, names="ab"):
    return layg.SplitLikelihood(
        [layg.Parameter(name, (0, 1)) for name in names], program, lambda *_: 0.0
    ).theory


def python(code, *arguments, **options):
    return layg.Program([sys.executable, "-c", code, *arguments], **options)


def test_a_compiled_program_is_sampled_on_workers(tmp_path):
    require(shutil.which("gfortran"), "gfortran")
    folder = shutil.copytree(ROOT / "examples" / "solver", tmp_path / "solver")
    subprocess.run(["gfortran", "cooling.f90", "-o", "cooling"], cwd=folder, check=True)
    status, _, errors = finish(
        start([*LAYG, "run", "config.py", "--workers", 2, "--timeout", 60, "--seed", 1], folder)
    )
    assert status == 0, errors
    inputs, outputs = layg.Store(folder / "chains/config/store").read()
    closed_form = 20 + (inputs[:, :1] - 20) * (1 - 0.01 * inputs[:, 1:]) ** np.arange(
        100, 1001, 100
    )
    np.testing.assert_allclose(outputs, closed_form, rtol=1e-11)
    rate = json.loads((folder / "chains/config/summary.json").read_text())["parameters"]["rate"]
    assert abs(rate["mean"] - 0.3) < rate["sd"]


def test_values_go_in_at_full_precision_by_argument_and_template_and_past_no_shell(tmp_path):
    (template := tmp_path / "in.template").write_text('{{"b": {b}}}', encoding="utf-8-sig")
    code = "import json, sys; assert sys.argv[2] == '$HOME; *'; "
    code += "print(sys.argv[1], json.load(open('in'))['b'])"
    point = np.array([0.1 + 0.2, 1e-300 / 3])
    assert (
        theory(python(code, "a={a}", "$HOME; *", inputs={"in": template}))(point).tolist()
        == point.tolist()
    )


def test_each_call_has_a_scratch_folder_of_its_own_for_the_user_to_read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.py").write_text("import sys; open('out', 'a').write(sys.argv[1] + ' ')")
    folders = []

    def read(folder):
        folders.append(folder)
        return layg.Program.numbers((folder / "out").read_text())

    call = theory(layg.Program([sys.executable, "model.py", "{a}"], read=read), "a")
    assert [call([x]).tolist() for x in (0.5, 0.25)] == [[0.5], [0.25]]
    assert not any(folder.exists() for folder in folders)


def test_fortrans_numbers_are_read():
    found = layg.Program.numbers("step2 x = 1.0D+00-2.5d-3, (.5E1) 0.1-120 ****** NaN 3")
    np.testing.assert_array_equal(found, [1, -0.0025, 5, 1e-121, np.nan, np.nan, 3])


def test_a_failure_keeps_the_status_and_the_end_of_the_errors():
    code = "import sys; print('noise ' * 500, 'no convergence', file=sys.stderr); sys.exit(7)"
    with pytest.raises(RuntimeError, match=r"status 7: .{300,400}no convergence$"):
        theory(python(code, "{a}"), "a")([0.5])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: layg.Program(["./no-such-solver"]), "is not found"),
        (lambda: layg.Program("solver {a}"), "must be a list"),
        (lambda: theory(python("", "{a}", "{b}", "{bb}")), "Unknown placeholder.*'bb'"),
        (lambda: theory(python("", "{a}")), "never given the slow parameter {b}"),
        (lambda: python("", inputs={"../in": ""}), "inside the scratch folder"),
    ],
)
def test_a_mistake_is_refused_before_any_call(build, message):
    with pytest.raises(layg.InputError, match=message):
        build()


def filled(template, point=(1.23456789, -0.00004)):
    program = layg.Program(
        ["true"], inputs={"in": template}, read=lambda folder: (folder / "in").read_text()
    )
    return theory(program)(np.array(point))


@pytest.mark.parametrize(
    ("template", "text"),
    [
        ("{a:10.7f}{b:10.2E}", " 1.2345679 -4.00E-05"),
        ("{a:.2f} {a:<6.2f}|{a} {b:+.3f}", "1.23 1.23  |1.23 +0.000"),
        ("{a:.3g} {a:.2e} {b}", "1.23 1.23e+00 -4e-05"),
        ('{"a": {a}, "b":{b} }', '{"a": 1.23456789, "b":-4e-05 }'),
        (
            "{a:1} {b:2.5} {a:1e3} {a:b} {{a:.1f}} {x:1}} {a}{b}",
            "{a:1} {b:2.5} {a:1e3} {a:b} {a:.1f} {x:1} 1.23456789-4e-05",
        ),
        ("{ print $1 } {a}{b}", "{ print $1 } 1.23456789-4e-05"),
    ],
)
def test_formats_are_filled_and_other_braces_stay(template, text):
    assert filled(template) == text


@pytest.mark.parametrize(
    ("template", "message"),
    [
        ("{a:8.7f}{b}", r"a = 1.2345679 does not fit the 8 columns"),
        ("{a:.3f} {a:.4f} {b}", r"both as \.3f and as \.4f"),
        ("{a:F10.7} {a} {b}", "no format for a real number"),
        ("{a:%10.7f} {a} {b}", "no format for a real number"),
        ("{a:10d} {a} {b}", "no format for a real number"),
        ("{a:10.7q} {a} {b}", "no format for a real number"),
        ("{a:10.7} {b}", r"never given.*\{a:10.7\} is taken for plain text"),
        ("{aa:10.7f} {b}", r"never given.*\{aa:10.7f\} is taken for plain text"),
    ],
)
def test_a_mistaken_format_is_refused(template, message):
    with pytest.raises(layg.InputError, match=message):
        filled(template)


def test_a_format_for_another_name_is_left_with_a_warning():
    with pytest.warns(UserWarning, match="y is no slow parameter"):
        assert filled("{a} {b} f'{y:.3f}'").endswith("f'{y:.3f}'")
