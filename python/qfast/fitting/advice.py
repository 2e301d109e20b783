"""What each symptom in the residuals suggests, for each kind of record."""

_CYCLE = "Try a daily cycle, arrival_formula='C(hour)', or a finer one than you have."
_TREND = "Try a trend, arrival_formula='bs(elapsed, df=6)', or fit a shorter stretch."
_BURSTS = (
    "That suggests bursty arrivals, or a rate that changes: try arrival_formula, with a daily "
    "cycle or a trend. Bursts that it cannot explain make both rates come out too high."
)
_SMOOTH = (
    "That suggests arrivals or service times more regular than random, or an averaged gauge. "
    "Both rates then come out too low; if you know one, give it as fixed."
)
_CLASSES = (
    "That suggests two classes, a few long jobs among many short ones: try service_classes=2."
)
_SERVERS = (
    "That suggests jobs that give up, or another number of servers: try abandonment, "
    "servers='estimate', or a schedule. Check what the gauge has counted, too."
)

COUNTS_WITH_WAITING = {
    "shape": _BURSTS,
    "wide": _BURSTS,
    "narrow": _SMOOTH,
    "clustered": _BURSTS,
    "alternating": _SERVERS,
    "drift": _TREND,
    "backlog": _SERVERS,
    "daily cycle": _CYCLE,
}
COUNTS_WITHOUT_WAITING = COUNTS_WITH_WAITING | {
    "clustered": f"{_CLASSES} It may also be bursty arrivals, or a trend for arrival_formula.",
    "alternating": _CLASSES,
    "backlog": f"{_CLASSES} If jobs can wait, give the number of servers.",
}
COUNTS_OF_TWO_CLASSES = COUNTS_WITH_WAITING | dict.fromkeys(
    ("alternating", "backlog"),
    "That suggests service times that two classes cannot describe; see fit.thinning().",
)


def _of_single_events(law: str, changes: str, **others: str) -> dict[str, str]:
    by_law = dict.fromkeys(("shape", "wide", "narrow"), law)
    by_change = ("clustered", "alternating", "drift", "backlog", "daily cycle")
    return by_law | dict.fromkeys(by_change, changes) | others


ARRIVALS = _of_single_events(
    "That suggests bursty arrivals, so real waits are longer than the model's. Fit a steadier "
    "stretch, or try method='block' for the waits as observed.",
    "That suggests rushes or a daily cycle. Fit each period by itself; window selects one.",
    narrow="That suggests scheduled arrivals, so real waits are shorter than the model's.",
)
SERVICES = _of_single_events(
    "Try another family of service times: compare_services ranks them, and service='empirical' "
    "assumes none.",
    "That suggests that servers or jobs change over time. Fit each period by itself.",
)
PATIENCE = _of_single_events(
    "Jobs do not give up at a constant rate, so trust the abandonment only at loads like these.",
    "That suggests that patience changes over time. Fit each period by itself.",
)
STARTS = _of_single_events(
    "That suggests bursty arrivals. The mean rates still hold; try a finer arrival_formula.",
    "That suggests a changing rate; try a finer arrival_formula.",
    narrow="That suggests scheduled arrivals. The mean rates still hold.",
    drift=_TREND,
) | {"daily cycle": _CYCLE}
DURATIONS = _of_single_events(
    "Durations are not exponential, as with two classes of job. Their mean still holds, but "
    "forecasts do not.",
    "That suggests that durations change over time; try service_formula.",
)
WAITS = _of_single_events(
    "Try other families for interarrival and service; bursty arrivals suit 'gamma'.",
    "That suggests rushes, or a server that changes pace. Fit each period by itself.",
    backlog="That suggests a second server, or jobs that give up. With a log, try mismatch_test.",
)
PROBES = _of_single_events(
    "That suggests cross traffic in bursts, at a fixed pace or of other sizes, which the model "
    "cannot describe. Check service_time, offset and resolution too.",
    "That suggests cross traffic that changes or is not random. Try ProbeTracker with forgetting.",
)
