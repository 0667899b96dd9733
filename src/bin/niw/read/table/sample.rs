//! Commands that would read a table, found by trying them on its first rows.

use std::collections::{HashSet, VecDeque};

use niw::{Chains, Error};

use super::columns::Variable;
use super::dialect::comment;
use super::header::Header;
use super::number::Numbers;
use super::plan::Plan;
use crate::failure::shown;
use crate::read::draw::Draw;
use crate::read::lines::Line;
use crate::read::{Form, Packing, Request, Weights};
use niw::column_name::{base_and_rank, subscripted};

/// Only the first arrays of a wide table are tried, and the first commands shown.
const MOST_ARRAYS: usize = 40;
const MOST_COMMANDS: usize = 8;

/// The header and the first rows of a table.
pub struct Sample {
    pub header: Header,
    rows: Vec<Vec<String>>,
}

/// A request, and what the user must know to be true of it.
struct Offer {
    request: Request,
    conditions: Vec<String>,
}

impl Sample {
    pub fn new(header: Header, below: &VecDeque<Line>) -> Self {
        let rows = below
            .iter()
            .filter(|line| comment(&line.bytes).is_none())
            .map(|line| {
                let mut fields = header.dialect.fields(&line.bytes);
                if fields.len() == header.names.len() + 1
                    && fields.last().is_some_and(|last| !last.is_empty())
                {
                    fields.remove(0);
                }
                fields
            });
        Self {
            rows: rows.collect(),
            header,
        }
    }

    /// Lines of advice to end a message with. There are none unless the request fails on these rows.
    pub fn advice(&self, request: &Request) -> String {
        if self.header.is_nonmem() || request.matrix.len() != 1 || self.share_read(request) > 0.75 {
            return String::new();
        }
        let is_named = Variable::find(&self.header, &request.matrix[0], &[]).is_ok();
        let names = if is_named {
            request.matrix.clone()
        } else {
            self.arrays(2..4)
        };
        let offers = names
            .iter()
            .flat_map(|name| self.offers(name, request, is_named));
        let lines = offers.take(MOST_COMMANDS).map(
            |Offer {
                 request,
                 conditions,
             }| {
                format!(
                    "\nIf {}:\n  niw fit FILE {}",
                    conditions.join(", and "),
                    request.flags()
                )
            },
        );
        lines.collect()
    }

    /// The names of the arrays whose number of indices is in this range.
    fn arrays(&self, ranks: std::ops::Range<usize>) -> Vec<String> {
        let mut seen = HashSet::new();
        let bases = self.header.names.iter().filter_map(|text| {
            let (base, rank) = base_and_rank(text);
            (ranks.contains(&rank) && seen.insert(base)).then(|| base.to_owned())
        });
        bases.take(MOST_ARRAYS).collect()
    }

    /// The share of the rows that the request reads as draws. Absent standard deviations are 1.
    fn share_read(&self, request: &Request) -> f64 {
        let Ok(plan) = Plan::new(&self.header, request, &[]) else {
            return 0.0;
        };
        let Ok(mut chains) = Chains::new(plan.d) else {
            return 0.0;
        };
        let (mut draw, mut tried) = (Draw::new(plan.d, request), 0.0);
        for row in &self.rows {
            let mut numbers = Numbers::default();
            let values = plan.cells.iter().map(|&(column, slot)| {
                Some((slot, numbers.parse(row.get(column)?.as_bytes()).ok()?))
            });
            if let Some(values) = values.collect::<Option<Vec<_>>>() {
                values
                    .into_iter()
                    .for_each(|(slot, value)| draw.set(slot, value));
                tried += 1.0;
                // A refused row is counted by its absence.
                let _ = draw.add_to(&mut chains, "");
            }
        }
        match chains.diagnose() {
            Err(Error::UnitDiagonal { .. }) => 0.0,
            _ => chains.accumulator().draws() as f64 / f64::max(tried, 1.0),
        }
    }

    fn reads(&self, request: &Request) -> bool {
        self.share_read(request) == 1.0
    }

    /// The ways to take an array that has one axis more than `rank`: its first component, at either end.
    fn components(&self, name: &str, rank: usize) -> Vec<(String, Option<usize>)> {
        let commas = ",".repeat(rank);
        match Variable::find(&self.header, name, &[]) {
            Ok(whole) if whole.rank() == rank + 1 && subscripted(name).is_none() => vec![
                (format!("{name}[{}{commas}]", whole.first_index(0)), Some(0)),
                (
                    format!("{name}[{commas}{}]", whole.first_index(rank)),
                    Some(1),
                ),
            ],
            _ => vec![(name.to_owned(), None)],
        }
    }

    fn offers(&self, name: &str, asked: &Request, is_named: bool) -> Vec<Offer> {
        let is_vector =
            Variable::find(&self.header, name, &[]).is_ok_and(|variable| variable.rank() == 1);
        let packings = if is_vector {
            vec![Some(Packing::Rows), Some(Packing::Columns)]
        } else {
            vec![None]
        };
        let mut offers = Vec::new();
        for (matrix, end) in self.components(name, 2) {
            for &packed in &packings {
                let alone = Request {
                    mean: Vec::new(),
                    sd: Vec::new(),
                    matrix: vec![matrix.clone()],
                    packed,
                    weights: Weights::Equal,
                    ..asked.clone()
                };
                for form in self.forms(&alone, is_named) {
                    let order = packed.map_or(String::new(), |packing| {
                        format!(", packed by {}", packing.word())
                    });
                    let part = if end.is_some() {
                        " of the component that you want"
                    } else {
                        ""
                    };
                    let conditions = vec![format!(
                        "{} is the {}{part}{order}",
                        shown(&matrix),
                        form.noun()
                    )];
                    offers.extend(self.complete(
                        Offer {
                            request: Request {
                                form,
                                ..alone.clone()
                            },
                            conditions,
                        },
                        asked,
                        end,
                    ));
                }
            }
        }
        offers
    }

    /// What the values allow the matrix to be. The user's own word stands if they allow it.
    fn forms(&self, alone: &Request, is_named: bool) -> Vec<Form> {
        let reads = |form: &Form| {
            self.reads(&Request {
                form: *form,
                ..alone.clone()
            })
        };
        let correlations: Vec<Form> = [Form::Correlation, Form::CorrelationCholesky]
            .into_iter()
            .filter(reads)
            .collect();
        if is_named && reads(&alone.form) {
            vec![alone.form]
        } else if !correlations.is_empty() {
            correlations
        } else if is_named
            && alone.packed.is_some()
            && self.share_read(&Request {
                packed: alone.packed.map(Packing::other),
                ..alone.clone()
            }) == 1.0
        {
            Vec::new()
        } else {
            [Form::Covariance, Form::Precision, Form::Cholesky]
                .into_iter()
                .filter(reads)
                .collect()
        }
    }

    /// Adds the vectors that go with a matrix.
    fn complete(
        &self,
        Offer {
            request,
            mut conditions,
        }: Offer,
        asked: &Request,
        end: Option<usize>,
    ) -> Vec<Offer> {
        let vectors = |names: Vec<String>| -> Vec<Vec<String>> {
            let parts = names.iter().flat_map(|name| {
                let mut parts = self.components(name, 1);
                parts.retain(|(_, ours)| ours.is_none() || end.is_some());
                parts.sort_by_key(|(_, ours)| *ours != end);
                parts
            });
            parts.map(|(name, _)| vec![name]).collect()
        };
        let others = || vectors(self.arrays(1..2 + usize::from(end.is_some())));
        let looks_like_sd = |names: &Vec<String>| {
            ["tau", "sigma", "sd", "scale"]
                .iter()
                .any(|word| names[0].to_lowercase().starts_with(word))
        };
        let fits_as_mean = |mean: &Vec<String>| {
            self.reads(&Request {
                mean: mean.clone(),
                ..request.clone()
            })
        };
        let as_asked = if asked.mean.len() == 1 {
            vectors(asked.mean.clone())
        } else {
            vec![asked.mean.clone()]
        };
        let mean = as_asked.into_iter().find(fits_as_mean).unwrap_or_else(|| {
            let guess = others()
                .into_iter()
                .filter(|mean| !looks_like_sd(mean))
                .find(fits_as_mean);
            conditions.push(
                guess
                    .as_ref()
                    .map_or("you want Σ alone".to_owned(), |mean| {
                        format!("{} is the mean", shown(&mean[0]))
                    }),
            );
            guess.unwrap_or_default()
        });
        let request = Request {
            mean,
            weights: asked.weights.clone(),
            ..request
        };
        if !request.form.needs_sd() {
            return vec![Offer {
                request,
                conditions,
            }];
        }
        let as_asked = if asked.sd.len() == 1 {
            vectors(asked.sd.clone())
        } else {
            vec![asked.sd.clone()]
        };
        let fits_as_sd = |sd: &Vec<String>| {
            !sd.is_empty()
                && self.reads(&Request {
                    sd: sd.clone(),
                    ..request.clone()
                })
        };
        let mut sds: Vec<Vec<String>> = as_asked.into_iter().filter(fits_as_sd).take(1).collect();
        if sds.is_empty() {
            sds = others().into_iter().filter(fits_as_sd).collect();
        }
        if sds.iter().any(looks_like_sd) {
            sds.retain(looks_like_sd);
        } else if sds.is_empty() {
            sds.push(vec!["SD".to_owned()]);
        }
        let with_sd = |sd: Vec<String>| {
            let condition = format!("{} holds the standard deviations", shown(&sd[0]));
            Offer {
                request: Request {
                    sd,
                    ..request.clone()
                },
                conditions: [&conditions[..], &[condition]].concat(),
            }
        };
        sds.into_iter().take(2).map(with_sd).collect()
    }
}
