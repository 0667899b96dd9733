"""Writes formulas.jsonl: seeded formulas, with what lme4's `lFormula` makes of them on formula_data.csv.

It needs R, with lme4 and jsonlite. A span is stored as its rank and the projection of one fixed vector, whose first entries
would differ for any other span. To make fresh cases:

    python3 tests/reference/make_formulas.py SEED COUNT > fresh.jsonl
    NIW_FORMULAS=fresh.jsonl bash python/test -k lme4
"""

import random
import subprocess
import sys
from pathlib import Path

DATA = Path(__file__).with_name("formula_data.csv")

NUMBERS = ["x", "z", "w", "k", "log(z)", "I(x^2)", "I(-x^2)", "I((x + z)/w)", "I(x + z/w)", "scale(x)", "abs(x)", "log10(w)"]
NUMBERS += ["sqrt(w)", "poly(z, 2)", "I(k * 1e-3)", "I(x - mean(x))", "I(t + u)"]
FACTORS = ["a", "b", "c", "t", "u", "factor(k)", "as.factor(k)", "I(x > 0)"]
RESPONSES = ["y", "y", "y", "y - x", "log(w) + y", "I(y^2)", "y / w"]

IN_R = """
arguments <- commandArgs(trailingOnly = TRUE)
data <- read.csv(arguments[1], stringsAsFactors = TRUE)
lenient <- lme4::lmerControl(check.nobs.vs.nRE = "ignore", check.scaleX = "ignore", check.rankX = "silent.drop.cols")
span <- function(columns) {
  if (!ncol(columns)) return(list(rank = 0, projection = rep(0, 3)))
  factor <- qr(columns)
  list(rank = factor$rank, projection = qr.fitted(factor, cos(seq_len(nrow(columns))^2))[1:3])
}
for (text in readLines("stdin")) {
  found <- tryCatch({
    model <- lme4::lFormula(as.formula(text), data, control = lenient)
    rows <- nrow(model$fr)
    # Each row of Z has its group's columns, and zeros for the other groups.
    d <- length(model$reTrms$cnms[[1]])
    varying <- apply(array(as.matrix(model$reTrms$Zt), c(d, nrow(model$reTrms$Zt) / d, rows)), c(3, 1), sum)
    offset <- model.offset(model$fr)
    list(rows = rows, response = as.numeric(model.response(model$fr))[1:3], offset = if (is.null(offset)) rep(0, 3) else offset[1:3],
         common = span(model$X), varying = span(varying), both = span(cbind(model$X, varying))$rank)
  }, error = function(error) list(refused = TRUE))
  writeLines(jsonlite::toJSON(c(list(formula = text), found), auto_unbox = TRUE, digits = I(9)))
}
"""


def term(rng: random.Random, pool: list[str]) -> str:
    a, b, c = rng.sample(pool, 3)
    forms = [a, a, a, f"{a}:{b}", f"{a}*{b}", f"{a}/{b}", f"{a}:{b}:{c}", f"({a} + {b})*{c}", f"({a} + {b} + {c})^2"]
    forms += [f"{a} %in% {b}", f"({a} + {b}):{c}", f"({a} + {b})/{c}", f"{a}/({b} + {c})", f"{a}*{b} - {b}:{a}", f"{a}*{b} - {a}"]
    return rng.choice(forms)


def formula(rng: random.Random) -> str:
    pool = rng.sample(NUMBERS, 3) + rng.sample(FACTORS, rng.choice([1, 2, 3]))
    terms = [term(rng, pool) for _ in range(rng.choice([1, 1, 2, 3]))]
    inside = rng.choice(["1", "1", "1", terms[0], terms[0], f"0 + {terms[0]}", f"{terms[0]} - 1", f"1 + {rng.choice(pool)}"])
    terms += rng.choice([[], [], [], ["offset(w)"], ["offset(log(z))", "offset(x)"]])
    terms.insert(rng.randrange(len(terms) + 1), f"({inside} | {rng.choice(['g', 'g', 'g:b'])})")
    before, after = rng.choice([("", "")] * 6 + [("0 + ", ""), ("-1 + ", ""), ("", " - 1"), ("1 + ", ""), ("", f" - {pool[0]}")])
    return f"{rng.choice(RESPONSES)} ~ {before}{' + '.join(terms)}{after}"


def write_data() -> None:
    rng, lines = random.Random(0), ["y,x,z,w,k,a,b,c,t,u,g"]
    for row in range(240):
        numbers = [rng.gauss(0, 1), rng.gauss(0, 1), rng.uniform(0.5, 4), rng.uniform(1, 9)]
        labels = [rng.choice(each) for each in ("123", "pqr", ("no", "yes"), "ABCD", ("TRUE", "FALSE"), ("TRUE", "FALSE"))]
        # One cell of a by c is empty.
        labels[3] = "A" if labels[1] + labels[3] == "rD" else labels[3]
        lines.append(",".join([*(f"{x:.3f}" for x in numbers), *labels, f"g{row % 8}"]))
    DATA.write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    write_data()
    source = random.Random(int(sys.argv[1]))
    formulas = "".join(f"{formula(source)}\n" for _ in range(int(sys.argv[2])))
    subprocess.run(["Rscript", "-e", IN_R, str(DATA)], input=formulas, text=True, check=True)
