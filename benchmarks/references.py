"""Reproduce reference results for the Nile, a local linear trend, and Kim's two switching models.

    python benchmarks/references.py FOLDER

FOLDER holds `nile`, `local_linear_trend`, `kim1993_tvp` and `kim1994_lam`. The exit status is 1 if
any figure misses its tolerance.
"""

import argparse
import json
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from scipy import optimize, stats

import bayestc

jax.config.update("jax_enable_x64", True)


def trend(R, q, variance):
    """Return a local level for one `q`, or a local linear trend for two."""
    n = len(q)
    return bayestc.SwitchingModel(
        transition=[[1]],
        initial_probs=[1],
        initial_mean=np.zeros((1, n)),
        initial_cov=[variance * np.eye(n)],
        A=[np.triu(np.ones((n, n)))],
        Q=[np.diag(q)],
        C=[np.eye(1, n)],
        R=[[[R]]],
    )


def diffuse_log_likelihood(model, y):
    return bayestc.imm_filter(bayestc.diffuse_start(model, y), y).log_likelihood


def nile(folder):
    expected = json.loads((folder / "expected.json").read_text())
    states = pd.read_csv(folder / "expected_states.csv")
    full = pd.read_csv(folder / "nile.csv")[["volume"]].to_numpy(float)
    missing = full.copy()
    missing[20:40] = missing[60:80] = np.nan
    model = trend(expected["R_published"], [expected["Q_published"]], 1e7)
    for name, y in {"full": full, "missing": missing}.items():
        wanted, terms = expected["recomputed"][name], bayestc.innovations(model, y).log_likelihoods
        yield f"{name}: all terms", terms.sum(), wanted["loglik_P1_1e7_all_terms"], 1e-8
        yield f"{name}: first dropped", terms[1:].sum(), wanted["loglik_P1_1e7_drop_first"], 1e-8
        diffuse = diffuse_log_likelihood(model, y)
        yield f"{name}: diffuse", diffuse, wanted["loglik_conditional_on_y1"], 1e-7
        diffuse -= np.log(2 * np.pi) / 2
        yield f"{name}: diffuse less log(2 pi)/2", diffuse, wanted["loglik_exact_diffuse"], 1e-7
        for kind, run in {"filtered": bayestc.imm_filter, "smoothed": bayestc.smooth}.items():
            out = run(model, y)
            yield f"{name}: {kind} means", out.mean[:, 0], states[f"{name}_{kind}"], 1e-6
            yield f"{name}: {kind} variances", out.cov[:, 0, 0], states[f"{name}_{kind}_var"], 1e-6

    def loss(log_variances):
        R, Q = np.exp(log_variances)
        return -float(diffuse_log_likelihood(trend(R, [Q], 1), full))

    best = optimize.minimize(loss, [9, 7], method="Nelder-Mead", options={"xatol": 1e-7})
    R, Q = np.exp(best.x)
    # The book prints 15099 and 1469.1; these are the maximum as recomputed to more digits.
    yield "maximum-likelihood R", R, 15098.52, 0.01
    yield "maximum-likelihood Q", Q, 1469.18, 0.01

    out = bayestc.innovations(bayestc.diffuse_start(model, full), full)
    e = np.asarray(out.errors[1:, 0] / np.sqrt(out.cov[1:, 0, 0]))
    n, centred, lags = len(e), e - e.mean(), np.arange(1, 10)
    correlation = np.array([centred[k:] @ centred[:-k] for k in lags]) / (centred @ centred)
    yield "Ljung-Box Q(9)", n * (n + 2) * (correlation**2 / (n - lags)).sum(), 8.84, 0.005
    yield "Jarque-Bera", stats.jarque_bera(e).statistic, 0.05, 0.005
    yield "skew", stats.skew(e), -0.03, 0.005
    yield "kurtosis", stats.kurtosis(e, fisher=False), 3.09, 0.005
    yield "heteroskedasticity", (e[-33:] ** 2).sum() / (e[:33] ** 2).sum(), 0.61, 0.005


def local_linear_trend(folder):
    small = pd.read_csv(folder / "small_missing.csv")
    y = small[["y"]].to_numpy()
    out = bayestc.smooth(bayestc.diffuse_start(trend(1.993, [8.253, 2.334], 1), y), y)
    yield "small: diffuse", out.log_likelihood, -18.3036127, 1e-6
    yield "small: smoothed means", out.mean, small[["alphahat_1", "alphahat_2"]], 1e-6
    yield "small: smoothed covariances", out.cov.sum((1, 2)), small["sumV"], 1e-6
    y = pd.read_csv(folder / "unemp.csv").to_numpy()
    model = trend(1.339852549e-06, [1.008704925e-02, 6.091760810e-02], 1)
    yield "unemployment: diffuse", diffuse_log_likelihood(model, y), -31.15640107, 1e-6


def kim_likelihoods(model, y, expected):
    for method, wanted in {
        "gpb2": expected["loglik_published"],
        "imm": expected["loglik_recomputed"]["imm"],
    }.items():
        terms = bayestc.innovations(model, y, method=method).log_likelihoods
        yield f"{method} log-likelihood", terms[expected["burn"] :].sum(), wanted, 5e-6


def kim1993_tvp(folder):
    expected = json.loads((folder / "expected.json").read_text())
    data, wanted = (pd.read_csv(folder / name) for name in ("data.csv", "expected_forecast.csv"))
    y = data[["m1"]].to_numpy()
    regressors = np.column_stack([np.ones(len(y)), data[["dint", "inf", "surp", "m1lag"]]])
    Q = np.diag(expected["Q_diag"])
    model = bayestc.TimeVaryingModel(
        transition=expected["transition"],
        initial_probs=[1, 0],
        initial_mean=np.zeros((2, 5)),
        # Kim starts one step before the first row.
        initial_cov=[100 * np.eye(5) + Q] * 2,
        A=[np.eye(5)] * 2,
        Q=[Q] * 2,
        C=np.stack([regressors[:, None]] * 2, 1),
        R=np.reshape(expected["R"], (2, 1, 1)),
        varying=["C"],
    )
    model = bayestc.stationary_start(model, states=())
    yield from kim_likelihoods(model, y, expected)
    out, rows = bayestc.innovations(model, y, method="gpb2"), wanted["row"].to_numpy()
    yield "forecast errors", out.errors[rows, 0], wanted["forecast_error"], 1e-6
    yield "forecast variances", out.cov[rows, 0, 0], wanted["forecast_variance"], 1e-6


def kim1994_lam(folder):
    expected = json.loads((folder / "expected.json").read_text())
    y = 100 * np.diff(np.log(pd.read_csv(folder / "gnp.csv")["gnp"][:152]))[:, None]
    model = bayestc.SwitchingModel(
        transition=expected["transition"],
        initial_probs=[1, 0],
        initial_mean=np.zeros((2, 2)),
        initial_cov=np.zeros((2, 2, 2)),
        A=[[expected["phi"], [1, 0]]] * 2,
        Q=[np.diag([expected["sigma"] ** 2, 0])] * 2,
        C=[[[1, -1]]] * 2,
        R=np.zeros((2, 1, 1)),
        output_offset=np.reshape(expected["d"], (2, 1)),
    )
    model = bayestc.stationary_start(model)
    yield from kim_likelihoods(model, y, expected)
    cycle = pd.read_csv(folder / "expected_cycle.csv")["filtered_cycle"]
    yield "filtered cycle", bayestc.gpb_filter(model, y).mean[expected["burn"] :, 0], cycle, 5e-5


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    folder, misses = parser.parse_args().folder, 0
    print("| Data | Figure | bayestc | Reference | Largest error | Tolerance | |")
    print("|---" * 7 + "|")
    for case in (nile, local_linear_trend, kim1993_tvp, kim1994_lam):
        for figure, actual, wanted, tolerance in case(folder / case.__name__):
            error = np.abs(np.asarray(actual) - np.asarray(wanted)).max()
            misses += not error <= tolerance
            values = ("", "") if np.ndim(actual) else (f"{actual:.7f}", f"{wanted:.10g}")
            verdict = "ok" if error <= tolerance else "MISS"
            cells = case.__name__, figure, *values, f"{error:.1e}", f"{tolerance:g}", verdict
            print(f"| {' | '.join(cells)} |", flush=True)
    raise SystemExit(f"{misses} figures miss their reference" if misses else 0)


if __name__ == "__main__":
    main()
