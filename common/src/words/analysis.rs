//! Which spellings of a word a field takes for the same.

use std::fmt;

use frostem::{Algorithm, Stemmer};

macro_rules! analyses {
    ($($language:ident)*) => {
        /// Case never counts. Archives store the variant's position, so a new one goes last.
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, rkyv::Archive, rkyv::Serialize, rkyv::Deserialize)]
        pub enum Analysis {
            /// Accents and endings count.
            #[default]
            Plain,
            /// Accents do not.
            Folded,
            $(
                /// Nor do the endings of this language.
                $language,
            )*
        }

        impl Analysis {
            const LANGUAGES: &[Self] = &[$(Self::$language),*];

            pub(super) fn stemmer(self) -> Option<Stemmer> {
                match self {
                    Self::Plain | Self::Folded => None,
                    $(Self::$language => Some(Stemmer::new(Algorithm::$language)),)*
                }
            }
        }
    };
}

analyses! {
    Arabic Armenian Azerbaijani Basque Catalan Czech Danish Dutch English Esperanto Estonian Finnish French German
    Greek Hindi Hungarian Indonesian Irish Italian Lithuanian Nepali Norwegian Persian Polish Portuguese Romanian
    Russian Serbian Sesotho Spanish Swedish Tamil Turkish Ukrainian Yiddish
}

impl Analysis {
    /// The one that an option of `--type` names.
    pub fn named(option: &str) -> Option<Self> {
        [Self::Folded].iter().chain(Self::LANGUAGES).copied().find(|analysis| analysis.to_string() == option)
    }

    /// The names of the languages, for a message.
    pub fn languages() -> String {
        Vec::from_iter(Self::LANGUAGES.iter().map(Self::to_string)).join(", ")
    }

    /// A word index of this kind, for people.
    pub fn word_index(self) -> String {
        if self == Self::Plain { "word index".into() } else { format!("word index, {self}") }
    }
}

impl fmt::Display for Analysis {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{self:?}").to_ascii_lowercase())
    }
}
