//! Tests of the `niw` binary, run as a user runs it.

mod support;

mod awkward;
mod check;
mod commands;
mod numpy;
mod priors;
mod real_files;
mod refusals;
mod stored;
mod tables;
mod unmixed;
