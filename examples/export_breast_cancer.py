"""Write scikit-learn's copy of the Wisconsin breast-cancer data to a CSV file, for the demo."""

import csv
import sys
from pathlib import Path

from sklearn.datasets import load_breast_cancer


def main(file: Path) -> None:
    data = load_breast_cancer()
    file.parent.mkdir(parents=True, exist_ok=True)
    with file.open("w", newline="") as stream:
        writer = csv.writer(stream)
        writer.writerow([*data.feature_names, "diagnosis"])
        rows = zip(data.data.tolist(), data.target_names[data.target], strict=True)
        writer.writerows([*row, label] for row, label in rows)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
