//! The portable libraries are held to the native ones.

use std::io::{self, BufRead, BufReader, ErrorKind, Write};

use super::{Decoder, native, portable};

type Pack = fn(&mut dyn BufRead, &mut dyn Write, u32) -> io::Result<()>;
type NewDecoder = fn() -> io::Result<Box<dyn Decoder>>;

/// For each compression: both ways to pack, and both to unpack.
const WAYS: [([Pack; 2], [NewDecoder; 2]); 2] = [
    ([native::pack_xz, portable::pack_xz], [native::xz_decoder, portable::xz_decoder]),
    ([native::pack_zstd, portable::pack_zstd], [native::zstd_decoder, portable::zstd_decoder]),
];

fn sample() -> Vec<u8> {
    let mut rng = fastrand::Rng::with_seed(1);
    (0..300_000).map(|_| rng.u8(b'a'..b'e')).collect()
}

fn packed(pack: Pack) -> Vec<u8> {
    let mut packed = Vec::new();
    pack(&mut &sample()[..], &mut packed, 1).unwrap();
    packed
}

/// Unpacks one member, which arrives in small pieces. Returns it, and the bytes that follow it.
fn unpack(new: NewDecoder, packed: &[u8]) -> io::Result<(Vec<u8>, Vec<u8>)> {
    let (mut decoder, mut input) = (new()?, BufReader::with_capacity(1000, packed));
    let (mut all, mut room) = (Vec::new(), [0; 5000]);
    loop {
        let step = decoder.step(&mut input, &mut room)?;
        all.extend_from_slice(&room[..step.given]);
        if step.is_last {
            let mut rest = Vec::new();
            io::copy(&mut input, &mut rest)?;
            return Ok((all, rest));
        }
    }
}

#[test]
fn each_library_reads_what_either_wrote_and_no_further() {
    for (packs, decoders) in WAYS {
        for pack in packs {
            let followed = [packed(pack), b"next".to_vec()].concat();
            for new in decoders {
                assert!(unpack(new, &followed).unwrap() == (sample(), b"next".to_vec()));
            }
        }
    }
}

#[test]
fn a_cut_is_told_from_a_wrong_checksum() {
    for ([pack, _], decoders) in WAYS {
        let whole = packed(pack);
        let mut spoilt = whole.clone();
        spoilt[whole.len() - 3] ^= 1;
        for new in decoders {
            for length in [5, whole.len() / 2, whole.len() - 1] {
                let error = unpack(new, &whole[..length]).unwrap_err();
                assert_eq!(error.kind(), ErrorKind::UnexpectedEof, "cut at {length}");
            }
            assert_ne!(unpack(new, &spoilt).unwrap_err().kind(), ErrorKind::UnexpectedEof);
        }
    }
}

#[test]
fn a_frame_may_not_expand_past_its_size() {
    let followed = [packed(native::pack_zstd), vec![7; 100]].concat();
    let size = sample().len() as u64;
    for first_frame in [native::first_zstd_frame, portable::first_zstd_frame] {
        assert!(first_frame(&followed, size) == Some(sample()));
        assert!(first_frame(&followed, size - 1).is_none());
    }
}

#[test]
fn both_unpack_the_older_lzma_within_its_size() {
    let options = liblzma::stream::LzmaOptions::new_preset(1).unwrap();
    let stream = liblzma::stream::Stream::new_lzma_encoder(&options).unwrap();
    let mut packed = Vec::new();
    let mut encoder = liblzma::bufread::XzEncoder::new_stream(&[7; 5000][..], stream);
    std::io::Read::read_to_end(&mut encoder, &mut packed).unwrap();

    for unpack in [super::native::unpack_lzma, super::portable::unpack_lzma] {
        assert_eq!(unpack(&packed, 5000), Some(vec![7; 5000]));
        assert_eq!(unpack(&packed, 4999), None);
    }
}
