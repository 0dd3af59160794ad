"""Makes up the log of the bundled study `help-desk`.

python -m benchmarks.fitting.help_desk > studies/help-desk.csv
"""

import numpy as np

from benchmarks.fitting.draw import cyclic


def main() -> None:
    random, count = np.random.default_rng(4), 2000
    # In minutes: a call every other minute, and three times as many while something is down.
    minutes = cyclic([0.5, 1.5], [45, 12])(random, count)
    opened = np.datetime64("2024-03-04T00:00:00") + (60 * minutes).astype("m8[s]")
    is_quick = random.random(count) < 0.6
    seconds = np.where(is_quick, random.gamma(4, 35, count), random.lognormal(6, 0.6, count))
    print("Opened,Handling")
    for time, length in zip(opened, seconds.round().astype(int), strict=True):
        print(f"{str(time).replace('T', ' ')},{length // 60}:{length % 60:02}")


if __name__ == "__main__":
    main()
