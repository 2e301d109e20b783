"""A fit as dictionaries, lists, text and finite numbers."""

import math
from typing import Any

from qfast.report.contents import Contents

FORMAT_VERSION = 1


def to_plain_data(contents: Contents) -> dict[str, Any]:
    fit, rates = contents.fit, contents.rates
    data = {
        "format_version": FORMAT_VERSION,
        "model": contents.description.facts,
        "time_unit": fit.time_unit,
        "params": {name: rate.estimate for name, rate in rates.items()},
        "fixed": fit.fixed,
        "stderr": {name: rate.stderr for name, rate in rates.items()},
        "confidence_level": contents.confidence_level,
        "interval_method": contents.method,
        "conf_int": {name: {"low": rate.low, "high": rate.high} for name, rate in rates.items()},
        "metrics": {name: figure._asdict() for name, figure in contents.metrics.items()},
        "quick_estimates": contents.description.quick_estimates,
        "loglik": fit.loglik,
        "aic": fit.aic,
        "nobs": fit.nobs,
        "converged": fit.converged,
        "warnings": [{"code": each.code, "message": each.message} for each in fit.warnings],
    }
    return {key: _strict(value) for key, value in data.items()}


def _strict(value: Any) -> Any:
    """JSON has no infinity and no NaN."""
    if isinstance(value, dict):
        return {key: _strict(entry) for key, entry in value.items()}
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value
