//! Every backend that this processor runs, against the formula and against the portable one.

use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

use crate::kernels::{SHORT_AXES, SHORT_TABLES, ShortCode, ShortCodebook, ShortQuery, available};

#[test]
fn estimates_follow_their_formula_and_have_the_same_bits_everywhere() {
    // The last has so many codes that they are asked for ahead.
    for count in [0, 1, 15, 16, 17, 31, 32, 33, 100, 40_000] {
        let rng = &mut SmallRng::seed_from_u64(count as u64);
        let mut real = || rng.random_range(-1.0..1.0f32);
        let axes: [f32; SHORT_AXES] = std::array::from_fn(|_| real());
        let codebook: ShortCodebook =
            [[[(); 16]; 4]; SHORT_TABLES].map(|table| table.map(|axis| axis.map(|()| real())));
        let codes = Vec::from_iter((0..count).map(|_| bytemuck::cast::<[u8; 16], ShortCode>(rng.random())));
        let ids = Vec::from_iter((0..count).map(|_| rng.random_range(0..count as u32)));
        let wanted = |code: &ShortCode| {
            let product = |table: usize| {
                let entry = usize::from(code.entries[table / 2] >> (table % 2 * 4) & 15);
                let terms = ShortCode::axes_of(table).into_iter().zip(&codebook[table]);
                terms.map(|(axis, entries)| axes[axis] * entries[entry]).sum::<f32>()
            };
            (0..SHORT_TABLES).map(product).sum::<f32>() * ShortCode::widen_scale(code.scale)
                - 0.01 * f32::from(code.bias)
        };

        let mut first = None;
        for backend in available() {
            let mut query = ShortQuery { bias_step: -0.01, ..ShortQuery::default() };
            backend.tabulate_short(&axes, &codebook, &mut query);
            let (mut in_run, mut by_id) = (vec![f32::NAN; count], vec![f32::NAN; count]);
            backend.estimate_run(&codes, &query, &mut in_run);
            backend.estimate_short(&codes, &ids, &query, &mut by_id);
            for (code, estimate) in codes.iter().zip(&in_run) {
                // Each table rounds by at most half a unit, and they seldom all round one way.
                let allowed = 8.0 * query.unit * ShortCode::widen_scale(code.scale) + 1e-5;
                let wanted = if code.bias == ShortCode::OUTLIER { query.ceiling() } else { wanted(code) };
                assert!(
                    (estimate - wanted).abs() <= allowed && *estimate <= query.ceiling(),
                    "{} at {count}",
                    backend.name
                );
            }
            assert_eq!(by_id, Vec::from_iter(ids.iter().map(|&id| in_run[id as usize])), "{}", backend.name);
            assert_eq!(*first.get_or_insert_with(|| in_run.clone()), in_run, "{}", backend.name);
        }
    }
}

#[test]
fn a_scale_is_stored_to_within_a_sixtieth() {
    for scale in [0.004, 0.1, 0.33, 0.5, 0.97] {
        assert!((ShortCode::widen_scale(ShortCode::narrow_scale(scale)) / scale - 1.0).abs() < 1.0 / 60.0, "{scale}");
    }
    assert_eq!([0.0, 1.0].map(ShortCode::narrow_scale), [0, 255]);
}

#[test]
#[should_panic(expected = "an id has no code")]
fn an_id_past_the_last_code_is_refused() {
    crate::kernels::estimate_short(&[ShortCode::default(); 3], &[0, 3], &ShortQuery::default(), &mut [0.0; 2]);
}
