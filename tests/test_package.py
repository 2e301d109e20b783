import subprocess
import sys

import pytest

import qfast


def test_every_public_name_loads_and_has_a_docstring():
    assert all(getattr(qfast, name).__doc__ for name in qfast.__all__)
    assert set(qfast.__all__) <= set(dir(qfast))


def test_an_unknown_name_is_an_attribute_error():
    with pytest.raises(AttributeError, match="fit_everything"):
        _ = qfast.fit_everything


def test_errors_and_warnings_are_of_the_usual_kinds():
    assert issubclass(qfast.InputError, ValueError)
    assert issubclass(qfast.FitWarning, UserWarning)


def test_simulating_and_fitting_a_sound_record_loads_no_slow_library():
    script = (
        "import sys, qfast\n"
        "counts = qfast.MMc(0.5, 0.2, 5).simulate_snapshots(range(2000), rng=1)\n"
        "qfast.fit_snapshots(counts, servers=5)\n"
        "print({'pandas', 'scipy'} & set(sys.modules))"
    )
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.stdout == "set()\n", result.stderr
