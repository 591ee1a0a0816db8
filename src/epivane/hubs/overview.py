"""What a round's file holds, in brief, for looking over before it is sent."""

from typing import Any

from epivane.hubs.output_files import text_frame
from epivane.hubs.rules import NA
from epivane.hubs.submission import Submission
from epivane.readers.series import day_text


def submission_overview(submission: Submission) -> dict[str, Any]:
    """Of its one round: each output's size, what was left out, and the hub's places that it lacks."""
    ((day, table),) = submission.rounds.items()
    round_, frame = submission.hub.round_on(day), text_frame(table.header, table.rows)
    names = frame.get(round_.tasks[0].target_column, next(iter(submission.targets.values())))
    frame = frame.assign(target=names, horizon=frame.get("horizon", NA), location=frame.get("location", ""))
    outputs = [
        {
            "target": target,
            "output_type": kind,
            "places": rows["location"].nunique(),
            "horizons": sorted(int(horizon) for horizon in rows["horizon"].unique() if horizon != NA),
            "rows": len(rows),
        }
        for (target, kind), rows in frame.groupby(["target", "output_type"], sort=False)
    ]
    tasks = [task for target in submission.targets.values() for task in round_.tasks_of(target)]
    places = dict.fromkeys(place for task in tasks for place in task.values("location"))
    return {
        "round": day_text(day),
        "data_end": day_text(max(track.data_end for track in submission.tracks)),
        "due": round_.due if isinstance(round_.due, str | None) else day_text(day + round_.due),
        "outputs": outputs,
        "left_out": [{"what": what, "why": why} for what, why in submission.left_out.items()],
        "places_left_out": [place for place in places if place not in set(frame["location"].unique())],
    }
