//! Checks the forward map of a family that this crate does not implement: first with a slip planted
//! in it, and then right.

mod mniw;

use mniw::Mniw;
use niw::verify::{assert_gradient, check_gradient};

fn main() -> niw::Result<()> {
    let (eta, by_hand) = mniw::point_and_forward_map(1.0)?;

    // The slip: differentiating by the distinct entries of η₃, which counts each off-diagonal twice.
    let mut slipped = by_hand.clone();
    slipped.matrices[2] *= 2.0;
    slipped.matrices[2]
        .diag_mut()
        .mapv_inplace(|entry| entry / 2.0);
    println!(
        "With a slip:\n{}\n",
        check_gradient(&Mniw, &eta.params(), &slipped.params())?
    );

    println!(
        "Corrected:\n{}",
        check_gradient(&Mniw, &eta.params(), &by_hand.params())?
    );
    assert_gradient(&Mniw, &eta.params(), &by_hand.params());
    Ok(())
}
