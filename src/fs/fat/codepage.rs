//! What the bytes from 128 up stand for in short names and labels. The disk does not say.

use encoding_rs::Encoding;
use oem_cp::code_table as tables;

use super::faults::Fault;
use crate::base::Result;
use crate::fs::settings::When;
use crate::fs::{FormatOption, Settings};

pub const OPTION: FormatOption = FormatOption {
    choices: &[
        "437", "720", "737", "775", "850", "852", "855", "858", "860", "861", "862", "863", "865",
        "866", "869", "932", "936", "949", "950",
    ],
    has_flag: false,
    ..FormatOption::number(
        "codepage",
        When::Both,
        "FAT: the letters of short names, such as 850 or 932; 437 unless given",
    )
};

#[derive(Clone, Copy)]
pub enum CodePage {
    /// The letter for each byte from 128 up.
    OneByte(&'static [char; 128]),
    /// Japanese, Chinese or Korean, where most letters take two bytes.
    TwoBytes(&'static Encoding),
}

impl CodePage {
    pub const US: CodePage = CodePage::OneByte(&tables::DECODING_TABLE_CP437);

    pub fn numbered(number: u64) -> Option<CodePage> {
        use CodePage::{OneByte, TwoBytes};
        Some(match number {
            437 => CodePage::US,
            720 => OneByte(&tables::DECODING_TABLE_CP720),
            737 => OneByte(&tables::DECODING_TABLE_CP737),
            775 => OneByte(&tables::DECODING_TABLE_CP775),
            850 => OneByte(&tables::DECODING_TABLE_CP850),
            852 => OneByte(&tables::DECODING_TABLE_CP852),
            855 => OneByte(&tables::DECODING_TABLE_CP855),
            858 => OneByte(&tables::DECODING_TABLE_CP858),
            860 => OneByte(&tables::DECODING_TABLE_CP860),
            861 => OneByte(&tables::DECODING_TABLE_CP861),
            862 => OneByte(&tables::DECODING_TABLE_CP862),
            863 => OneByte(&tables::DECODING_TABLE_CP863),
            865 => OneByte(&tables::DECODING_TABLE_CP865),
            866 => OneByte(&tables::DECODING_TABLE_CP866),
            869 => OneByte(&tables::DECODING_TABLE_CP869),
            932 => TwoBytes(encoding_rs::SHIFT_JIS),
            936 => TwoBytes(encoding_rs::GBK),
            949 => TwoBytes(encoding_rs::EUC_KR),
            950 => TwoBytes(encoding_rs::BIG5),
            _ => return None,
        })
    }

    pub fn chosen_in(settings: &Settings) -> Result<CodePage> {
        let Some(number) = settings.number(&OPTION)? else { return Ok(CodePage::US) };
        Ok(CodePage::numbered(number).ok_or(Fault::CodePage { number, known: OPTION.choices })?)
    }

    /// The one byte for a letter. A letter that takes two is kept only in a long name.
    pub fn encode(self, letter: char) -> Option<u8> {
        match self {
            _ if letter.is_ascii() => Some(letter as u8),
            CodePage::OneByte(upper_half) => {
                upper_half.iter().position(|known| *known == letter).map(|index| 128 + index as u8)
            }
            CodePage::TwoBytes(_) => None,
        }
    }

    /// Appends bytes of a short name or a label as UTF-8, without their padding.
    pub fn push_text(self, bytes: &[u8], in_lower_case: bool, text: &mut Vec<u8>) {
        let length = bytes.iter().rposition(|byte| *byte != b' ').map_or(0, |last| last + 1);
        let mut push = |letter: char| {
            let lower = letter.to_lowercase().next().filter(|_| in_lower_case);
            text.extend_from_slice(lower.unwrap_or(letter).encode_utf8(&mut [0; 4]).as_bytes());
        };
        match self {
            CodePage::OneByte(upper_half) => {
                for &byte in &bytes[..length] {
                    push(if byte.is_ascii() {
                        byte.into()
                    } else {
                        upper_half[usize::from(byte - 128)]
                    });
                }
            }
            CodePage::TwoBytes(encoding) => {
                encoding.decode_without_bom_handling(&bytes[..length]).0.chars().for_each(push);
            }
        }
    }
}
