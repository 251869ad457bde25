//! Tells a film's opening, recap, credits and preview from the name of a chapter.

use std::sync::LazyLock;

use crate::name::words;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Part {
    Intro,
    Recap,
    Credits,
    Preview,
}

/// Where in a chapter's name a phrase has to stand.
#[derive(Clone, Copy)]
enum Place {
    Alone,
    AtStart,
    Anywhere,
}

/// Its part, its place, and its words.
type Phrase = (Option<Part>, Place, Vec<String>);

/// `None` is for the words that name the titles at either end of a film. The first row that fits decides.
const PHRASES: [(Option<Part>, Place, &str); 11] = [
    (
        Some(Part::Intro),
        Place::Anywhere,
        "opening credits|opening titles|main titles|générique de début|générique d'ouverture|titoli di testa|\
         créditos iniciales|créditos iniciais|créditos de apertura|créditos de abertura|начальные титры|вступительные титры",
    ),
    (
        Some(Part::Credits),
        Place::Anywhere,
        "end credits|ending credits|closing credits|final credits|end titles|closing titles|générique de fin|\
         titoli di coda|créditos finales|créditos finais|napisy końcowe|финальные титры|заключительные титры",
    ),
    (
        Some(Part::Recap),
        Place::AtStart,
        "previously on|last time on|was bisher geschah|précédemment dans|anteriormente en|anteriormente em|\
         negli episodi precedenti|w poprzednich odcinkach|ранее в",
    ),
    (
        Some(Part::Preview),
        Place::AtStart,
        "next time on|next week on|next episode|prochainement dans|в следующей серии",
    ),
    (
        Some(Part::Intro),
        Place::Alone,
        "intro|introduction|opening|op|title sequence|main title|vorspann|ouverture|apertura|cabecera|introducción|\
         abertura|introdução|sigla iniziale|sigla di apertura|introduzione|begintitels|leader|czołówka|заставка|\
         вступление|опенинг|förtexter|vinjett|alkutekstit|オープニング|オープニングテーマ|片头|片頭|片头曲|片頭曲|오프닝",
    ),
    (
        Some(Part::Credits),
        Place::Alone,
        "ending|ed|outro|closing|end title|end credit|staff roll|abspann|nachspann|cierre|encerramento|sigla finale|\
         sigla di chiusura|aftiteling|eindtitels|эндинг|eftertexter|rulletekst|rulletekster|lopputekstit|\
         エンディング|エンディングテーマ|エンドロール|エンドクレジット|スタッフロール|片尾|片尾曲|片尾字幕|엔딩|엔딩 크레딧",
    ),
    (
        Some(Part::Recap),
        Place::Alone,
        "recap|previously|last time|story so far|the story so far|rückblick|zusammenfassung|précédemment|résumé|récap|resumen|\
         anteriormente|resumo|recapitulação|riassunto|wat voorafging|poprzednio|ранее|tidigare|tidligere|aiemmin|\
         あらすじ|前回のあらすじ|前回までのあらすじ|これまでのあらすじ|前情提要|前情回顾|前情回顧|上集回顾|지난 이야기",
    ),
    (
        Some(Part::Preview),
        Place::Alone,
        "preview|next time|next week|coming up|sneak peek|vorschau|nächste folge|aperçu|prochain épisode|avance|\
         próximo episodio|próximo capítulo|prévia|anteprima|anticipazioni|prossimo episodio|volgende keer|zapowiedź|\
         анонс|превью|nästa avsnitt|neste episode|næste afsnit|ensi jaksossa",
    ),
    (Some(Part::Preview), Place::Alone, "予告|次回予告|预告|預告|下集预告|下集預告|예고|예고편|다음 화 예고"),
    (None, Place::Alone, "credits|the credits|credit|titles|générique|créditos|crediti|titoli|sigla|napisy|титры"),
    (None, Place::Alone, "クレジット|演职员表|演職員表|크레딧"),
];
/// Words that say nothing of what a chapter is, as in "Chapter 12" or "Opening theme".
const FILLER: [&str; 13] = [
    "chapter", "kapitel", "chapitre", "capitulo", "capitolo", "song", "theme", "music", "start", "begin", "roll",
    "part", "sequence",
];
/// A scene after the credits is the one part of them that people stay for.
const BESIDE: [&str; 7] = ["post", "mid", "pre", "after", "before", "apres", "scene"];

impl Part {
    pub const ALL: [Self; 4] = [Self::Intro, Self::Recap, Self::Credits, Self::Preview];

    /// The subject of its event.
    pub fn name(self) -> &'static str {
        match self {
            Self::Intro => "intro",
            Self::Recap => "recap",
            Self::Credits => "credits",
            Self::Preview => "preview",
        }
    }

    /// The part that a chapter of this name is. `is_early` decides what a bare "Credits" means.
    pub fn of_chapter(name: &str, is_early: bool) -> Option<Self> {
        static TABLE: LazyLock<Vec<Phrase>> = LazyLock::new(|| {
            let row = |&(part, place, list): &(_, _, &'static str)| {
                list.split('|').map(move |phrase| (part, place, telling_words(phrase)))
            };
            PHRASES.iter().flat_map(row).collect()
        });
        let spaced = name.replace(" - ", "/").replace(" and ", "/");
        // "Ed" is somebody's name.
        let pieces =
            spaced.split(|one| ":/|,;&()[]\"“”–—：（）「」『』／".contains(one)).filter(|piece| piece.trim() != "Ed");
        let found = pieces
            .map(telling_words)
            .filter(|said| said.iter().all(|word| !BESIDE.contains(&word.as_str())))
            .find_map(|said| {
                TABLE.iter().find(|(_, place, phrase)| match place {
                    Place::Alone => said == *phrase,
                    Place::AtStart => said.starts_with(phrase),
                    Place::Anywhere => said.windows(phrase.len()).any(|some| some == phrase),
                })
            });
        Some(found?.0.unwrap_or(if is_early { Self::Intro } else { Self::Credits }))
    }
}

fn telling_words(text: &str) -> Vec<String> {
    let unnumbered = words(text).into_iter().map(|word| word.trim_matches(|one: char| one.is_ascii_digit()).to_owned());
    let all: Vec<_> = unnumbered.filter(|word| !word.is_empty()).collect();
    // "Title sequence" is an opening, and "Title" is not.
    let is_filler = |word: &str| FILLER.contains(&word) && !(word == "sequence" && all[0] == "title");
    all.iter().filter(|word| !is_filler(word)).cloned().collect()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn the_usual_names_are_known() {
        let known = [
            (
                Part::Intro,
                "Intro|OP|op1|Opening Credits|01. Main Titles|OP - Again|Vorspann|オープニング|ＯＰ|Title Sequence",
            ),
            (Part::Intro, "Générique de début|Generique d’ouverture|Opening Theme|Intro Start|片头曲|오프닝|ｵｰﾌﾟﾆﾝｸﾞ"),
            (Part::Credits, "Credits|END CREDITS|Chapter 24: End Credits|ED|ED2「歌」|Ending|Outro|Abspann|Créditos"),
            (
                Part::Credits,
                "Escape / Credits|Scene 24 - End Credits|After the Storm / The Credits|Generique de fin|Titoli di coda|エンディング|Титры|Aftiteling|End Credits Suite",
            ),
            (Part::Recap, "Recap|Previously on Lost…|Previously|Was bisher geschah|Précédemment|前回のあらすじ"),
            (Part::Preview, "Preview|Next Episode Preview|Next time on Lost|Vorschau|次回予告|Aperçu"),
        ];
        for (part, names) in known {
            names.split('|').for_each(|name| assert_eq!(Part::of_chapter(name, false), Some(part), "{name}"));
        }
    }

    #[test]
    fn a_scene_is_no_part() {
        let scenes = "Chapter 1|12||Opening the Door|Ed|Mr. Ed Returns|Operation|Post-Credits Scene|After the End Credits|\
                      Intro End|Credit Card|A Happy Ending|Prologue|Introducing Ripley|Part A|Title|Stop|Wedding|The Closing|The Leader|The Last Time";
        scenes.split('|').for_each(|name| assert_eq!(Part::of_chapter(name, false), None, "{name}"));
    }

    #[test]
    fn bare_credits_near_the_start_are_the_opening() {
        assert_eq!(Part::of_chapter("Générique", true), Some(Part::Intro));
        assert_eq!(Part::of_chapter("End Credits", true), Some(Part::Credits));
    }

    proptest! {
        #[test]
        fn every_phrase_gives_its_part_in_any_case_and_after_a_number(row in 0..PHRASES.len(), pick: prop::sample::Index, number in 1..99u8) {
            let (part, _, list) = PHRASES[row];
            let phrase = *pick.get(&list.split('|').collect::<Vec<_>>());
            let name = format!("{number:02}. {}", phrase.to_uppercase());
            prop_assert_eq!(Part::of_chapter(&name, false), Some(part.unwrap_or(Part::Credits)));
        }
    }
}
