//! LZNT1, with which NTFS compresses files.
//!
//! The data is cut into chunks of 4 KiB. In a compressed chunk, a byte of flags says of the next
//! eight items whether each is a plain byte, or a reference to bytes that came earlier in the chunk.

const CHUNK: usize = 4096;
const IS_COMPRESSED: u16 = 0x8000;

/// Gives exactly `size` bytes. What the chunks leave out is zeros.
pub fn unpack(mut input: &[u8], size: usize) -> Option<Vec<u8>> {
    let mut output = Vec::with_capacity(size);
    while output.len() < size
        && let Some((header, rest)) = input.split_first_chunk()
        && *header != [0, 0]
    {
        let header = u16::from_le_bytes(*header);
        let (chunk, after) = rest.split_at_checked(usize::from(header & 0xfff) + 1)?;
        let end = output.len() + CHUNK;
        if header & IS_COMPRESSED == 0 {
            output.extend(chunk);
        } else {
            unpack_chunk(chunk, &mut output)?;
        }
        output.resize(end, 0);
        input = after;
    }

    // A unit that is stored at all has a chunk.
    let is_sound = !output.is_empty();
    output.resize(size, 0);
    is_sound.then_some(output)
}

fn unpack_chunk(chunk: &[u8], output: &mut Vec<u8>) -> Option<()> {
    let start = output.len();
    let mut bytes = chunk.iter().copied();
    while let Some(flags) = bytes.next() {
        for item in 0..8 {
            let Some(byte) = bytes.next() else { break };
            if flags >> item & 1 == 0 {
                output.push(byte);
                continue;
            }

            // The further into the chunk, the more of the 16 bits say how far back to go.
            let reference = usize::from(u16::from_le_bytes([byte, bytes.next()?]));
            let done = output.len() - start;
            let length_bits = 16 - done.next_power_of_two().ilog2().clamp(4, 12);
            let (back, length) =
                ((reference >> length_bits) + 1, reference % (1 << length_bits) + 3);
            if back > done || done + length > CHUNK {
                return None;
            }
            for _ in 0..length {
                output.push(output[output.len() - back]);
            }
        }
    }
    (output.len() - start <= CHUNK).then_some(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reference_may_run_into_itself_but_not_before_the_chunk() {
        assert_eq!(unpack(b"\x04\xb0\x04ab\x02\x10", 9).unwrap(), b"abababa\0\0");
        assert_eq!(unpack(b"\x04\xb0\x04ab\x02\x20", 9), None);
        assert_eq!(unpack(b"\x09\xb0\x04ab", 9), None);
    }
}
