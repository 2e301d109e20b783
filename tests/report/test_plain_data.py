"""`Fit.to_dict`."""

import json
import math

import pytest

import reference
from checks import quiet_fit, strict_json

AWKWARD_FITS = {
    "unidentified": lambda: quiet_fit([0, 4, 0, 4, 0, 4, 0], servers=math.inf),
    "boundary": lambda: quiet_fit([0] * 11, servers=2, fixed={"service_rate": 1}),
    "no service": lambda: quiet_fit([0, 3, 4, 9], servers=2, fixed={"service_rate": 0}),
    "no events": lambda: quiet_fit([3] * 9, servers=2),
    "overload": lambda: reference.fit("shop"),
    "all fixed": lambda: reference.refit("shop", fixed=reference.answers("shop")["truth"]),
}


def test_it_holds_what_the_members_give():
    fit = reference.refit("impatient", fixed={"service_rate": 0.3}, time_unit="min")
    expected = {
        "format_version": 1,
        "time_unit": "min",
        "params": fit.params.to_dict(),
        "fixed": {"service_rate": 0.3},
        "stderr": fit.stderr.to_dict(),
        "confidence_level": 0.9,
        "interval_method": "profile",
        "conf_int": fit.conf_int(0.9).to_dict("index"),
        "metrics": fit.metrics(0.9).to_dict("index"),
        "quick_estimates": fit.quick_estimates,
        "loglik": fit.loglik,
        "aic": fit.aic,
        "nobs": 1999,
        "converged": True,
        "warnings": [],
    }
    data = fit.to_dict(0.9)
    assert {key: data[key] for key in expected} == expected


@pytest.mark.parametrize("kind", AWKWARD_FITS)
def test_it_survives_strict_json_with_nothing_undefined(kind):
    data = AWKWARD_FITS[kind]().to_dict()
    assert strict_json(json.dumps(data)) == data
    assert "null" not in json.dumps([data[key] for key in ("stderr", "conf_int", "metrics")])


def test_infinity_is_text_and_a_warning_has_a_code_and_a_message():
    fit = AWKWARD_FITS["unidentified"]()
    data = fit.to_dict()
    assert data["model"]["servers"] == data["stderr"]["service_rate"] == "inf"
    assert data["conf_int"]["service_rate"]["high"] == "inf"
    assert data["warnings"] == [{"code": "unidentified", "message": fit.warnings[0].message}]
