//! The most lines in common, by Hunt and Szymanski's algorithm (1977). Its time depends on how many
//! pairs of lines are equal, so it suits texts whose lines are mostly different but much reordered.
//!
//! List the new places of each old line in turn. The lines in common are then the longest row of
//! places that rises.

use rustc_hash::FxHashMap;

/// With more pairs of equal lines than this for each line, the other search is the better one.
const MOST_PAIRS_A_LINE: usize = 16;
const MOST_PAIRS: usize = 1 << 23;

/// The place in each text of every line that is kept. `None` if too many pairs are equal.
pub fn common_lines(old: &[u32], new: &[u32]) -> Option<Vec<(usize, usize)>> {
    let mut places: FxHashMap<u32, Vec<usize>> = FxHashMap::default();
    for (y, line) in new.iter().enumerate() {
        places.entry(*line).or_default().push(y);
    }
    let places_of = |line| places.get(line).map_or(&[][..], Vec::as_slice);
    let pairs: usize = old.iter().map(|line| places_of(line).len()).sum();
    if pairs > MOST_PAIRS.min(MOST_PAIRS_A_LINE * (old.len() + new.len())) {
        return None;
    }

    // Each pair that is met, with the one before it. For each length, the row that ends lowest.
    let mut met: Vec<((usize, usize), Option<usize>)> = Vec::new();
    let mut ends: Vec<usize> = Vec::new();
    for (x, line) in old.iter().enumerate() {
        // Backwards, so that one old line is not matched twice.
        for &y in places_of(line).iter().rev() {
            let length = ends.partition_point(|end| met[*end].0.1 < y);
            met.push(((x, y), length.checked_sub(1).map(|shorter| ends[shorter])));
            match ends.get_mut(length) {
                Some(end) => *end = met.len() - 1,
                None => ends.push(met.len() - 1),
            }
        }
    }
    let longest = std::iter::successors(ends.last().copied(), |index| met[*index].1);
    Some(longest.map(|index| met[index].0).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_finds_as_many_lines_as_the_textbooks_table() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..300 {
            let [old, new]: [Vec<u32>; 2] =
                [(); 2].map(|()| (0..20).map(|_| random.u32(..9)).collect());
            let mut table = [[0; 21]; 21];
            for (x, y) in (0..20).flat_map(|x| (0..20).map(move |y| (x, y))) {
                let without = usize::max(table[x][y + 1], table[x + 1][y]);
                table[x + 1][y + 1] = if old[x] == new[y] { table[x][y] + 1 } else { without };
            }

            let kept = common_lines(&old, &new).unwrap();
            assert_eq!(kept.len(), table[20][20]);
            assert!(kept.iter().all(|(x, y)| old[*x] == new[*y]));
            assert!(kept.windows(2).all(|pair| pair[0].0 > pair[1].0 && pair[0].1 > pair[1].1));
        }
    }
}
