import pytest

from protmiss.inference.updates.schedule import Schedule, Update


def update(name, *declared, **timing):
    def run(log):
        log.append(name)

    run.__name__ = name
    return Update(run, *declared, **timing)


SCORES = update("scores", ("score",), ("class",))
MEANS = update("means", ("mean",), ("score",))
JUMP = update("jump", ("sd",), ("score",), ("class",), every=2)
CLASSES = update("classes", ("class",), ("score",))


def ran(schedule, number):
    schedule.run(log := [], number)
    return log


def test_updates_run_in_order_when_they_are_due():
    schedule = Schedule([SCORES, MEANS, JUMP, CLASSES], ["score"])
    assert ran(schedule, 4) == ["scores", "means", "jump", "classes"]
    assert ran(schedule, 5) == ["scores", "means", "classes"]


def test_an_update_alone_brings_only_what_it_must():
    schedule = Schedule([SCORES, MEANS, JUMP, CLASSES], ["score"])
    assert ran(schedule.alone("jump"), 1) == ["scores", "jump", "classes"]
    assert ran(schedule.alone("means"), 0) == ["scores", "means"]


@pytest.mark.parametrize(
    "table, message",
    [
        ([MEANS, SCORES, CLASSES], "In sweep 0, means needs"),
        ([SCORES._replace(every=2), MEANS, CLASSES], "In sweep 1, means needs"),
        ([SCORES, JUMP, CLASSES._replace(every=4)], "Sweep 2 ends with"),
        ([SCORES, MEANS], "which no update moves"),
        ([SCORES, CLASSES._replace(turn=1)], "would never run"),
    ],
)
def test_a_table_that_would_not_keep_the_posterior_is_refused(table, message):
    with pytest.raises(ValueError, match=message):
        Schedule(table, ["score"])
