//! Draws in `.npy` files.

use std::path::PathBuf;

use niw::ndarray::{Array2, ArrayD, Axis, s};
use tempfile::TempDir;

use crate::support::*;

/// μ and Σ of [`ROWS`].
fn arrays() -> (ArrayD<f64>, ArrayD<f64>) {
    let values = ROWS
        .split(['\n', ','])
        .filter_map(|field| field.parse().ok())
        .collect();
    let table = Array2::from_shape_vec((3, 6), values).unwrap();
    (
        table.slice(s![.., ..2]).to_owned().into_dyn(),
        table
            .slice(s![.., 2..])
            .to_shape((3, 2, 2))
            .unwrap()
            .into_owned()
            .into_dyn(),
    )
}

/// The bytes of a file in version 1.0 of NumPy's format.
fn npy(array: &ArrayD<f64>, descr: &str, fortran: bool) -> Vec<u8> {
    let shape: String = array
        .shape()
        .iter()
        .map(|axis| format!("{axis},"))
        .collect();
    let header = format!(
        "{{'descr': '{descr}', 'fortran_order': {}, 'shape': ({shape})}}",
        if fortran { "True" } else { "False" }
    );
    let stored = if fortran { array.t() } else { array.view() };
    let data = stored.iter().flat_map(|&x| match descr {
        "<f4" => (x as f32).to_le_bytes().to_vec(),
        ">f8" => x.to_be_bytes().to_vec(),
        _ => x.to_le_bytes().to_vec(),
    });
    b"\x93NUMPY\x01\0\x76\0"
        .iter()
        .copied()
        .chain(format!("{header:<117}\n").into_bytes())
        .chain(data)
        .collect()
}

fn fit(mu: &[u8], sigma: &[u8]) -> Run {
    let folder = TempDir::new().unwrap();
    let [mu, sigma]: [PathBuf; 2] = [("mu.npy", mu), ("Sigma.npy", sigma)].map(|(name, bytes)| {
        std::fs::write(folder.path().join(name), bytes).unwrap();
        folder.path().join(name)
    });
    run_with(
        &[
            "fit",
            "--json",
            "--mean",
            mu.to_str().unwrap(),
            "--cov",
            sigma.to_str().unwrap(),
        ],
        b"",
    )
}

#[test]
fn every_type_order_and_chain_axis_gives_the_same_fit() {
    let (mu, sigma) = arrays();
    let twice =
        |array: &ArrayD<f64>| niw::ndarray::stack(Axis(0), &[array.view(), array.view()]).unwrap();
    for (descr, fortran) in [
        ("<f8", false),
        ("<f8", true),
        ("<f4", false),
        ("<f4", true),
        (">f8", false),
    ] {
        assert_same_fit(
            &fit(&npy(&mu, descr, fortran), &npy(&sigma, descr, fortran)).json(),
            &clean_fit(),
        );
        let chains = fit(
            &npy(&twice(&mu), descr, fortran),
            &npy(&twice(&sigma), descr, !fortran),
        )
        .json();
        assert_keys(
            &chains,
            &clean_fit(),
            &["mu0", "lambda", "psi", "nu"],
            1e-12,
        );
        assert_eq!(chains["draws"], 6);
    }
}

#[test]
fn bad_arrays_are_located() {
    let (mu, sigma) = arrays();
    let plain = |array: &ArrayD<f64>| npy(array, "<f8", false);
    let with = |index: [usize; 3], value: f64| {
        let mut changed = sigma.clone();
        changed[index] = value;
        plain(&changed)
    };
    fit(&plain(&mu), &with([2, 1, 0], f64::NAN))
        .assert_refused(&["Sigma.npy, index [2, 1, 0]", "NaN"]);
    fit(&plain(&mu), &with([1, 1, 1], -1.0))
        .assert_refused(&["Sigma.npy, index [1, 1, 1]", "not positive definite"]);
    fit(&plain(&mu.t().to_owned()), &plain(&sigma)).assert_refused(&["mu.npy", "[2, 3]", "[3, 2]"]);
    fit(&plain(&sigma), &plain(&mu)).assert_refused(&["Sigma.npy", "(draws, d, d)"]);
    fit(&npy(&mu, "<i8", false), &plain(&sigma)).assert_refused(&["mu.npy", "float32 or float64"]);
    fit(&plain(&mu), &plain(&sigma)[..200]).assert_refused(&["Sigma.npy", "cut off"]);
    fit(b"mu\n1\n", &plain(&sigma)).assert_refused(&["mu.npy", "not a valid .npy file"]);
}

#[test]
fn long_chains_cross_the_reader_s_chunks_in_either_order() {
    let d = 100;
    let mu = ArrayD::from_shape_fn(vec![2, 60, d], |at| {
        ((at[0] * 31 + at[1] * 7 + at[2]) as f64).sin()
    });
    let sigma = ArrayD::from_shape_fn(vec![2, 60, d, d], |at| {
        let wave = ((at[0] + at[1] * 3 + at[2] * at[3]) as f64).cos();
        if at[2] == at[3] {
            3.0 + wave
        } else {
            0.01 * wave
        }
    });
    let mut expected = niw::Accumulator::new(d).unwrap();
    let (mu_rows, sigmas) = (
        mu.to_shape((120, d)).unwrap(),
        sigma.to_shape((120, d, d)).unwrap(),
    );
    for (mu, sigma) in mu_rows.outer_iter().zip(sigmas.outer_iter()) {
        expected.push(&mu, niw::Sigma::Covariance(&sigma)).unwrap();
    }
    let expected = serde_json::to_value(expected.fit().unwrap().niw()).unwrap();
    for fortran in [false, true] {
        let found = fit(&npy(&mu, "<f8", !fortran), &npy(&sigma, "<f8", fortran)).json();
        assert_keys(&found, &expected, &["mu0", "lambda", "psi", "nu"], 0.0);
    }
}

#[test]
fn a_header_is_bounded_before_it_is_parsed() {
    let (mu, sigma) = arrays();
    let sigma = npy(&sigma, "<f8", false);
    let nested = format!(
        "{{'descr': {}'<f8'{}, 'fortran_order': False, 'shape': (3,)}}\n",
        "[('a', ".repeat(40),
        ")]".repeat(40)
    );
    let deep = [
        &b"\x93NUMPY\x01\0"[..],
        &(nested.len() as u16).to_le_bytes(),
        nested.as_bytes(),
    ]
    .concat();
    fit(&deep, &sigma).assert_refused(&["mu.npy", "structured"]);
    fit(
        &[
            b"\x93NUMPY\x02\0\xf0\xff\xff\xff",
            &npy(&mu, "<f8", false)[10..],
        ]
        .concat(),
        &sigma,
    )
    .assert_refused(&["mu.npy", "4294967292 bytes"]);
}
