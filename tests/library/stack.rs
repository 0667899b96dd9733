//! The maps fit in a small stack. `.ci/run` also runs this without optimisation, where the frames are largest.

use niw::batch::{self, Items};
use niw::ndarray::{Array1, Array2, Axis, array};
use niw::{Niw, analytic};

#[test]
fn the_maps_need_under_a_megabyte_of_stack() {
    let maps = || -> niw::Result<()> {
        for d in 1..=17 {
            let p = Niw::new(Array1::ones(d), 2.0, Array2::eye(d) + 0.5, d as f64 + 3.0)?;
            let (m, by_hand) = (
                niw::forward(&p.natural())?,
                analytic::forward(&p.natural())?,
            );
            assert!(niw::check(&m, niw::reverse(&m)?.niw())?.passed());
            assert!(analytic::reverse(&by_hand)?.niw().kl(&p)? < 1e-12);
            let (m1, m2) = (
                m.m1().view().insert_axis(Axis(0)),
                m.m2().view().insert_axis(Axis(0)),
            );
            batch::reverse(Items::new(&m1, &m2, &array![m.m3()], &array![m.m4()])?).complete()?;
        }
        Ok(())
    };
    std::thread::Builder::new()
        .stack_size(1 << 20)
        .spawn(maps)
        .unwrap()
        .join()
        .unwrap()
        .unwrap();
}
