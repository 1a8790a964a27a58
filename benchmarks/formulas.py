"""Generated formulas against R's model.matrix, and mangled ones against the parser.

`python -m benchmarks formulas` is the page's study. To hunt for faults with other seeds, and see the formulas:
python -m benchmarks.formulas [--count 5000] [--seed 1] [--fuzz]
"""

import argparse
import random
import re
import resource
import signal
import subprocess
import tempfile
import time
import warnings
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import page
from emistats.errors import EmiError, EmiWarning
from emistats.inputs.frame import model_frame
from emistats.rbridge.designs import span_gap

SILENT = "different, with no warning"

# Plain R, on a CSV file and the formula as typed. Each listed difference has a variant that leaves it out.
SCRIPT = r"""
library(splines)
invisible(Sys.setlocale("LC_COLLATE", "C"))
data <- read.csv("data.csv", check.names = FALSE, na.strings = "")
data$date <- as.Date(data$date)
out <- file("answers.bin", "wb")
answer <- function(build) {
  numbers <- tryCatch(suppressWarnings({
    frame <- build()
    x <- cbind(model.response(frame), model.matrix(attr(frame, "terms"), frame))
    c(dim(x), as.integer(rownames(frame)), x)
  }), error = function(e) c(0, 0))
  writeBin(as.double(numbers), out)
}
frame_of <- function(formula, rows, gaps = na.omit) {
  model.frame(formula, rows, na.action = gaps, drop.unused.levels = TRUE)
}
without_removed <- function(formula) {
  terms <- terms(formula, data = data)
  used <- c(1, if (length(attr(terms, "factors"))) which(rowSums(attr(terms, "factors")) > 0))
  function(frame) frame[complete.cases(frame[used]), , drop = FALSE]
}
for (text in readLines("formulas.txt")) {
  read <- function() as.formula(text)
  answer(function() frame_of(read(), data))
  answer(function() frame_of(read(), data, without_removed(read())))
  answer(function() {
    # poly() refuses gaps, so the rows are found without it.
    formula <- read()
    environment(formula) <- list2env(list(poly = function(x, ...) x))
    rows <- rownames(frame_of(formula, data, without_removed(formula)))
    frame_of(read(), data[rows, ], na.pass)
  })
}
close(out)
"""
VARIANTS = [
    "equal",
    "equal once R keeps rows with a missing value in a removed term",
    "equal once R estimates transforms from the rows used",
]


def table(seed: int, n: int = 160) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {
            "y": rng.lognormal(size=n),
            "x": rng.uniform(0.1, 9, n).round(2),
            "z": rng.normal(size=n),
            "a.b": rng.normal(size=n),
            "last flow": rng.uniform(1, 50, n),
            "k": rng.integers(1, 5, n),
            "t": rng.integers(0, 60, n),
            "g": rng.choice(["a", "b", "c"], n),
            "h": rng.choice(["u", "v"], n),
            "flag": rng.random(n) < 0.5,
            "wet": pd.array(rng.random(n) < 0.5, dtype="boolean"),
            "dose": rng.uniform(1, 5, n),
            "date": pd.Timestamp("2001-01-01") + pd.to_timedelta(rng.integers(0, 3000, n), "D"),
        }
    )
    data["dose"] = data["dose"].where(data["flag"])
    for name in ("y", "z", "k", "h", "wet", "date"):
        data[name] = data[name].mask(rng.random(n) < 0.05)
    return data


# Each <name> is replaced by one of that rule's choices. The first line of a rule does not lead deeper.
GRAMMAR = {
    "response": ["y; y; y; y; log(y); -y; y / 100; I(y * 2); sqrt(y) + 1; y * t %% 7; ifelse(flag, y, 0)"],
    "column": ["x; x; z; a.b; `last flow`; k; t; t; dose"],
    "positive": ["x; k; `last flow`; dose; (t + 1)"],
    "constant": ["2; 3; 0.5; 10; 2L; 1e1; pi; -1"],
    "sign": ["+; -; *; *; /; %%; %/%"],
    "compare": [">; <; >=; <=; ==; !="],
    "number": [
        "<column>; <column>; <column> <sign> <constant>; <constant> * <column>; as.numeric(date); <column>^2",
        "<number> <sign> <constant>; <constant> * <number> <sign> <constant>; <number> + <number>; <number> * <number>;"
        "<number> - <number>; <number> / <positive>; (<number>); -<number>; (<number>)^2; <positive>^-0.5; 2^-k;"
        "k^z; -<column>^2; <call>; <call>; <number> * <test>; <number> + (<test>); t %% 7 %/% 2; <column> * !<test>",
    ],
    "call": [
        "log(<positive>); sqrt(<positive>); log(<positive>, base = 3); log1p(<positive>); log2(<positive>); exp(z);"
        "log10(<positive>); expm1(a.b); sin(2 * pi * t %% 12 / 12); round(x, 1); round(t, -1); as.integer(date);"
        "ifelse(flag, dose, 0); ifelse(is.na(z), 0, z); scale(<column>); scale(<column>, center = FALSE)",
        "<function>(<number>); <function>(<number>); pmin(<number>, <number>); pmax(<number>, <constant>);"
        "ifelse(<test>, <number>, <number>); ifelse(<test>, <number>, 0); ifelse(<test>, NA, <number>);"
        "ifelse(<test>, no = <number>, yes = 1); as.numeric(<test>); as.integer(<test>); round(<number>, 1);"
        "ifelse(z > 0, log(z), 0); abs(<test>); pmax(<test>, <test>); ifelse(<test>, <test>, <number>)",
    ],
    "function": ["abs; sign; floor; ceiling; trunc; round; sin; cos; atan; tanh; asinh; as.integer; as.numeric"],
    "test": [
        "flag; wet; x > 4; z < 0; k <compare> 2; t <compare> x; g == 'a'; h != \"u\"; k %in% 1:2; is.na(z);"
        "g %in% c('a', 'c'); h %in% 'u'; t %% 4 %in% c(0, 1); k %in% c(1, NA); is.na(h); wet == TRUE;"
        "t %in% c(1:20, 40)",
        "<number> > <constant>; <number> <= <number>; <test> & <test>; <test> | <test>; !<test>; (<test>);"
        "!(<test>); 2 * k %in% c(1, 2) > 0; ifelse(<test>, TRUE, FALSE); ifelse(<test>, <test>, <test>);"
        "is.na(<number>); k %in% -1:2 == flag; ifelse(<test>, T, NA)",
    ],
    "category": [
        "g; g; h; flag; wet; factor(k); as.factor(g); ordered(k); factor(10 * t %/% 20); factor(round(t, -1));"
        "factor(g, levels = c('c', 'a', 'b')); factor(k, labels = c('p', 'q', 'r', 's')); factor(h, ordered = TRUE);"
        "factor(k, 4:1, c('p', 'q', 'r', 's')); relevel(factor(g), ref = 'b'); relevel(factor(k), 2);"
        "C(factor(g), <contrast>); cut(x, c(0, 5, 10)); cut(t, c(0, 20, 40), include.lowest = TRUE);"
        "cut(t, seq(0, 60, by = 20), right = FALSE); cut(z, c(-Inf, 0, Inf), labels = c('lo', 'hi'));"
        "cut(k, 0:2 * 2); interaction(g, h); interaction(flag, k, drop = TRUE); ifelse(flag, g, 'none')",
        "I(<test>); (<test>); factor(<test>); ifelse(<test>, 'on', 'off'); ifelse(<test>, TRUE, FALSE);"
        "factor(sign(<number>)); cut(<number>, c(-Inf, 1.234, Inf)); ifelse(<test>, h, NA); interaction(h, <test>)",
    ],
    "contrast": ["contr.sum; contr.helmert; contr.poly; contr.treatment; sum; 'contr.sum'"],
    "basis": [
        "poly(<column>, 2); poly(<column>, degree = 3, raw = TRUE); bs(<column>, df = 4); ns(<column>, 3);"
        "bs(x, df = 5, intercept = TRUE); ns(x, knots = c(3, 6)); bs(t, knots = 30, degree = 1);"
        "splines::ns(z, df = 2);"
        "ns(x, df = 3, intercept = TRUE); ns(x, df = 3, Boundary.knots = c(1, 8)); ns(as.numeric(date), 2)",
    ],
    "factor": ["<column>; <column>; <column>; g; h; <category>; <category>; <call>; I(<number>); <basis>"],
    "term": [
        "<factor>; <factor>; <factor>:<factor>",
        "<factor>; <factor>; <factor>:<factor>; <factor> * <factor>; <term>:<factor>; <factor> / <factor>;"
        "(<sum>) * <factor>; <factor>:(<sum>); (<sum>)^2; (<sum>) / <factor>; (<sum>); x:z + x:g; t %% 7",
    ],
    "sum": [
        "<term>; <term> + <term>",
        "<term>; <term> + <term>; <sum> + <term>; <sum> + <term>; <sum> - <term>; <sum> - 1; 0 + <sum>; 1 + <sum>;"
        "-1 + <sum>; <sum> + 0; <sum> - (<term> - 1); <sum> + -1; g * h * x - <margin>",
    ],
    "margin": ["g; x; g:h; g:x; h:x - h; g - h"],
    "formula": [
        "<response> ~ <sum>;" * 30 + "<response> ~ . - date - dose; y ~ . - date + <term>; y ~ <term> + <test>"
    ],
}


def generated(rng: random.Random, rule: str = "formula", depth: int = 0) -> str:
    lines = GRAMMAR[rule]
    line = lines[-1] if rng.random() < 1.15 - 0.2 * depth else lines[0]
    text = rng.choice(line.split(";")).strip()
    return re.sub(r"<(\w+)>", lambda found: generated(rng, found[1], depth + 1), text)


def answers_of_r(formulas: list[str], data: pd.DataFrame) -> list[list[tuple[np.ndarray, np.ndarray]]]:
    """For each formula and variant: the rows kept, and the response beside the design. Empty where R fails."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "data.csv").write_text(data.to_csv(index=False).replace("True", "TRUE").replace("False", "FALSE"))
        (folder / "formulas.txt").write_text("\n".join(formulas) + "\n")
        (folder / "script.R").write_text(SCRIPT)
        subprocess.run(["Rscript", "script.R"], cwd=folder, check=True)
        numbers = np.fromfile(folder / "answers.bin")
    found, at = [], 0
    while at < len(numbers):
        n, p = numbers[at : at + 2].astype(int)
        found.append((numbers[at + 2 : at + 2 + n] - 1, numbers[at + 2 + n : at + 2 + n + n * p].reshape(p, n).T))
        at += 2 + n + n * p
    return [found[i : i + len(VARIANTS)] for i in range(0, len(found), len(VARIANTS))]


def outcome(formula: str, data: pd.DataFrame, answers: list[tuple[np.ndarray, np.ndarray]]) -> str:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error")
        warnings.simplefilter("always", EmiWarning)
        try:
            frame = model_frame(formula, data)
        except EmiError:
            return "refused, though R reads it" if answers[0][1].size else "refused by both"
    for name, (rows, theirs) in zip(VARIANTS, answers, strict=True):
        same_rows = np.array_equal(rows, np.flatnonzero(frame.used)) and np.allclose(frame.y, theirs[:, 0])
        if same_rows and span_gap(frame.matrices["threshold"], theirs[:, 1:])[2] < 1e-6:
            return name
    if any("has no brackets" in str(each.message) for each in caught):
        return "different, with the warning of an operator without brackets"
    return SILENT if any(theirs.size for _, theirs in answers) else "accepted, though R fails"


def against_r(count: int, seed: int) -> list[tuple[str, str]]:
    """Each formula with its outcome."""
    rng, data = random.Random(seed), table(seed)
    formulas: dict[str, None] = {}
    while len(formulas) < count:
        formulas[generated(rng)] = None
    answers = answers_of_r(list(formulas), data)
    return [(formula, outcome(formula, data, each)) for formula, each in zip(formulas, answers, strict=True)]


def tally(results: list[tuple[str, str]], always: Sequence[str] = ()) -> str:
    counts = Counter(dict.fromkeys(always, 0))
    counts.update(result for _, result in results)
    return page.table(["outcome", "formulas"], [(result, f"{number:,}") for result, number in counts.most_common()])


def agreement(run: page.Run) -> str:
    return tally(against_r(run.count(5000), seed=2), always=[SILENT])


_PIECES = (
    "( ) [ ] , = ~ : ^ ** - ! | && % // %in% . ` ' \" \\ $ @ # ; { 0 1 01 1e999 1e-999 1:1e9 NA NULL Inf TRUE "
    "'' c() Q( I( C( cut( seq( factor( interaction( is.na( ifelse( offset( cc( cr( np.where( Sum Treatment( "
    "labels= levels= df= by= x= knots= sep= not lambda g date wet c(1,2) [[1]] \0 \n é \ud800 '\\N{x}' '\\d'"
)
PIECES = [
    *_PIECES.split(" "),
    "9" * 400,
    "-" * 3000,
    "^x" * 3000,
]
_VALUES = "0 -1 0.5 1e300 1e999 NA NULL TRUE 'a' '' c() c(1,2) c(NA,1) 1:3 [[1]] Sum g h wet date z factor(g) poly(x,2)"
VALUES = _VALUES.split()


def mangled(rng: random.Random) -> str:
    pieces = re.findall(r"(?:\w+::)?[\w.]+\(?|%\S*%|'.*?'|`.*?`|\".*?\"|[<>=!]=|\S", generated(rng))
    for _ in range(rng.choice([1, 1, 1, 2, 4])):
        if rng.random() < 0.5:  # one value for another keeps the text well formed, and so reaches further
            values = [at for at, piece in enumerate(pieces) if re.fullmatch(r"[\w.']+", piece)] or [0]
            pieces[rng.choice(values)] = rng.choice(VALUES)
            continue
        at = rng.randrange(len(pieces))
        new = rng.choice([rng.choice(PIECES), rng.choice(pieces), generated(rng, rng.choice(list(GRAMMAR)), 3)])
        pieces[at : at + rng.choice([0, 1, 1])] = rng.choice([[new], [new], [new], [",", new], [""]])
    return " ".join(pieces)


def fuzz_outcome(formula: str, data: pd.DataFrame) -> str:
    """Anything but a result or an EmiError is raised."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", EmiWarning)
        try:
            frame = model_frame(formula, data)
        except EmiError:
            return "EmiError"
        matrix = frame.matrices["threshold"]
        assert np.isfinite(matrix).all()
        np.testing.assert_allclose(frame.designs["threshold"].matrix(data[frame.used][:1]), matrix[:1], 1e-9, 1e-9)
    return "result"


def capped_fuzz(count: int, seed: int, seconds: int = 5, memory: int = 2 * 2**30) -> list[tuple[str, str]]:
    def stop(*_: object) -> None:
        raise KeyboardInterrupt  # which nothing on the way catches

    resource.setrlimit(resource.RLIMIT_AS, (memory, memory))
    signal.signal(signal.SIGALRM, stop)
    rng, data, found = random.Random(seed), table(seed), []
    for formula in (mangled(rng) for _ in range(count)):
        start = time.perf_counter()
        signal.alarm(seconds)
        try:
            found.append((formula, fuzz_outcome(formula, data)))
        except (Exception, KeyboardInterrupt) as error:
            if isinstance(error, KeyboardInterrupt) and time.perf_counter() - start < seconds:
                raise
            found.append((formula, f"FAULT {type(error).__name__}: {str(error)[:80]}"))
        signal.alarm(0)
    return found


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.formulas", description=__doc__)
    parser.add_argument("--count", type=int, default=5000)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--fuzz", action="store_true", help="mangled formulas, each within 5 s and 2 GiB")
    given = parser.parse_args()
    results = (capped_fuzz if given.fuzz else against_r)(given.count, given.seed)
    faults = [(formula, result) for formula, result in results if result.startswith((SILENT, "FAULT"))]
    for formula, result in sorted(faults, key=lambda each: len(each[0])):
        print(f"{result}: {formula[:300]!a}")
    print(tally(results))
    raise SystemExit(bool(faults))
