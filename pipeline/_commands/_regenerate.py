"""`qstudy regenerate`."""

import contextlib
import json
from pathlib import Path

from pipeline._commands._output import BROKEN, DONE, complain, counted, has_bad_points
from pipeline.runtime._clusters import Cluster
from pipeline.runtime._progress import visible_progress
from pipeline.runtime._regenerate import Policy, Regeneration, Report, study_files
from pipeline.store._folder import folder_at


def regenerate(
    studies: Path, archive: str, cluster: str | None, policy: Policy, strict: bool
) -> int:
    folder, files = folder_at(archive), study_files(studies)
    if cluster is not None:
        files = [file for file in files if file.resolve() != Path(cluster).resolve()]
    reports = []
    with contextlib.closing(Cluster(cluster)) as workers:
        regeneration = Regeneration(folder, workers, policy, visible_progress())
        for file in files:
            reports.append(regeneration.update(file))
            _tell(reports[-1])
        regeneration.finish()
    ok = all(
        report["outcome"] in ("published", "up_to_date")
        and not has_bad_points(report["counts"], strict)
        for report in reports
    )
    print(json.dumps({"archive": str(folder), "ok": ok, "studies": reports}, indent=2))
    return DONE if ok else BROKEN


def _tell(report: Report) -> None:
    name = report.get("name", report["file"])
    statuses = ", ".join(f"{n:,} {status}" for status, n in report.get("counts", {}).items() if n)
    match report["outcome"]:
        case "error":
            complain(f"{name}: error: {report['error']}")
        case "out_of_date":
            complain(f"{name}: out of date, because {report['reason']}")
        case "up_to_date":
            complain(f"{name}: version {report['version']} is up to date ({statuses})")
        case "published":
            work = f"solved {counted(report['solved'], 'point')}, reused {report['reused']:,}"
            complain(f"{name}: published version {report['version']} ({statuses}); {work}")
    if report.get("changes"):
        from pipeline.store._diff import Difference

        for sentence in Difference(**report["changes"]).sentences():
            complain(f"  {sentence}")
