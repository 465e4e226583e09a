//! One bit for each cluster.

pub struct Bits(Vec<u64>);

impl Bits {
    pub fn new(count: u32) -> Bits {
        Bits(vec![0; count.div_ceil(64) as usize])
    }

    pub fn get(&self, index: u32) -> bool {
        self.0[index as usize / 64] >> (index % 64) & 1 == 1
    }

    pub fn set(&mut self, index: u32, value: bool) {
        let word = &mut self.0[index as usize / 64];
        *word = *word & !(1 << (index % 64)) | u64::from(value) << (index % 64);
    }

    /// Clears the bits that are set in `others`.
    pub fn remove_all(&mut self, others: &Bits) {
        for (word, other) in self.0.iter_mut().zip(&others.0) {
            *word &= !other;
        }
    }

    pub fn count(&self) -> u64 {
        self.0.iter().map(|word| u64::from(word.count_ones())).sum()
    }
}
