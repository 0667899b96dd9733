//! The note's formulas and claims, tested on seeded inputs.

mod algorithm;
mod cases;
mod density;
mod elimination;
mod estimation;
mod maps;
mod report;
mod root;

pub use report::{Claim, NoteReport, Verdict};

use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;

type Rng = Xoshiro256PlusPlus;

/// Tests the note's formulas and claims numerically, for d from 1 to 13 and in ten regimes. It takes
/// about a second, and the same seed gives the same report.
///
/// ```
/// use niw::verify::{self, Verdict};
///
/// let report = verify::note(0);
/// assert!(report.passed());
/// let errata = report.claims().iter().filter(|claim| claim.verdict() == Verdict::Erratum);
/// assert_eq!(errata.count(), 1);
/// ```
pub fn note(seed: u64) -> NoteReport {
    let rng = &mut Rng::seed_from_u64(seed);
    let cases = cases::generate(rng);
    let sections = [
        density::claims(&cases, rng),
        maps::forward_claims(&cases, maps::printed_moments),
        maps::reverse_claims(&cases),
        root::claims(&cases, rng),
        algorithm::claims(&cases),
        estimation::claims(&cases, rng),
    ];
    NoteReport::new(sections.concat())
}
