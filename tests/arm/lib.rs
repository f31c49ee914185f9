//! The kernels of `fiber-common` as a crate of their own, which `run` tests on emulated ARM processors.

#[path = "../../common/src/kernels/mod.rs"]
pub mod kernels;

/// The other tests try each backend that is detected, so they would pass if none but the portable one were.
#[test]
fn the_expected_backend_is_chosen() {
    assert_eq!(kernels::name(), std::env::var("EXPECTED_KERNELS").expect("tests/arm/run names the backend"));
}
