"""Draw the calibration models and compute their independent answers into cases.jsonl."""

import argparse
import re
import time
from pathlib import Path

from benchmarks.calibration.cases import CASES, case_ids, draw_case, read_cases, write_cases
from benchmarks.calibration.reference.answers import answer, expectation
from benchmarks.calibration.reference.parts import Data


def answered(case: Data) -> tuple[Data, list[float]]:
    known, overlaps = answer(case["model"])
    asked = {key: value for key, value in known.items() if key[0] in case["measures"]}
    source = "; ".join(sorted({value.source for value in asked.values()}))
    expect = [expectation(key, value) for key, value in asked.items()]
    return case | {"source": source, "expect": expect}, overlaps


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", metavar="REGEX", help="the cases whose id matches")
    parser.add_argument("--missing", action="store_true", help="keep the cases already there")
    parser.add_argument("--cases", type=Path, default=CASES, help="the file to write")
    parser.add_argument("--first-seed", type=int, default=0, help="draw other models, from here on")
    args = parser.parse_args()
    if args.first_seed and args.cases == CASES:
        parser.error("other seeds need a file of their own; add --cases FILE")
    cases = {case["id"]: case for case in read_cases(args.cases)} if args.cases.exists() else {}
    ids = case_ids(args.first_seed)
    found_twice: list[float] = []
    for case_id in ids:
        if not re.search(args.only, case_id) or (args.missing and case_id in cases):
            continue
        start = time.process_time()
        case, overlaps = answered(draw_case(case_id))
        cases[case_id] = case
        write_cases([cases[known] for known in ids if known in cases], args.cases)
        found_twice += overlaps
        print(
            f"{case_id}: {time.process_time() - start:.1f} s, {len(case['expect'])} values"
            f" ({case['source']}), overlap {max(overlaps, default=0):.2g}",
            flush=True,
        )
    disputed = sum(overlap > 1 for overlap in found_twice)
    print(f"{len(found_twice)} values were found in two ways; {disputed} differ beyond the errors")


if __name__ == "__main__":
    main()
