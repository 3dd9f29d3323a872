"""The plugin's own tests. Install it, and then: pytest examples/plugin"""

import layg.testing


def test_the_emulator() -> None:
    layg.testing.check_emulator("spline")


def test_the_default_error_model_can_judge_it() -> None:
    layg.testing.check_error_model("local_scale", emulator="spline")


def test_the_likelihood() -> None:
    layg.testing.check_likelihood("supernovae")
