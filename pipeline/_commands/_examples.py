"""`qstudy examples`."""

from pipeline._commands._output import DONE, say
from pipeline._errors import StudyError, unknown
from pipeline.study._files._bundled import bundled_studies
from pipeline.study._files._yaml import parse_yaml


def examples(name: str | None) -> int:
    studies = bundled_studies()
    logs = {file.name: file for file in next(iter(studies.values())).parent.glob("*.csv")}
    if name is None:
        width = max(map(len, studies))
        for known, file in studies.items():
            description = parse_yaml(file.read_text(encoding="utf-8")).data.get("description", "")
            say(f"{known:<{width}}  {' '.join(description.split())}")
    elif name in studies | logs:
        say((studies | logs)[name].read_text(encoding="utf-8").rstrip("\n"))
    else:
        raise StudyError(unknown("bundled study", name, studies))
    return DONE
