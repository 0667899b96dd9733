//! Which column fills which number of a draw.

use super::columns::Variable;
use super::header::Header;
use super::mistakes;
use crate::failure::{Outcome, shown};
use crate::read::draw::{Slot, check_dimension};
use crate::read::{Form, Packing, Request, Weights};
use niw::column_name::subscripted;

/// Where R's package posterior keeps the weights.
const LOG_WEIGHT: &str = ".log_weight";

/// Where Stan's Pathfinder keeps the log densities of the model and of its approximation.
const LOG_TARGET: &str = "lp__";
const LOG_PROPOSAL: &str = "lp_approx__";

#[derive(Default)]
pub struct Plan {
    pub d: usize,
    /// Pairs of a column and a slot, in the order of the columns.
    pub cells: Vec<(usize, Slot)>,
    /// As the fields of [`Reading`](crate::read::Reading).
    pub sources: Vec<(String, String)>,
    pub notes: Vec<String>,
    pub labels: Vec<String>,
}

struct Planner<'a> {
    header: &'a Header,
    request: &'a Request,
    /// The part that first gave d.
    leader: Option<&'static str>,
    plan: Plan,
}

/// The request, with the weights that the table declares itself.
pub fn with_own_weights(request: &Request, header: &Header, is_importance_sample: bool) -> Request {
    let mut request = request.clone();
    let is_own = |name: &String| name.eq_ignore_ascii_case(LOG_WEIGHT);
    if is_importance_sample {
        request.weights = Weights::Log(LOG_TARGET.to_owned());
    } else if request.weights == Weights::Equal && header.names.iter().any(is_own) {
        request.weights = Weights::Log(LOG_WEIGHT.to_owned());
    }
    request
}

impl Plan {
    /// `labels` are those of the earlier files.
    pub fn new(header: &Header, request: &Request, labels: &[String]) -> Outcome<Self> {
        let plan = Self {
            labels: labels.to_vec(),
            ..Self::default()
        };
        let mut planner = Planner {
            header,
            request,
            leader: None,
            plan,
        };
        // A factor is triangular in one order only, so the vectors follow it.
        if let ([name], true) = (&request.matrix[..], request.form.is_factor())
            && let Ok(factor) = planner.find(name)
            && factor.rank() == 2
        {
            planner.adopt_labels(&factor)?;
        }
        planner.vector("mean", &request.mean, Slot::Mu)?;
        planner.vector("sd", &request.sd, Slot::Sd)?;
        planner.matrix()?;
        planner.weights()?;
        let mut plan = planner.plan;
        plan.cells.sort_by_key(|&(column, _)| column);
        plan.notes.dedup();
        let mirrors = |a: Slot, b: Slot| matches!((a, b), (Slot::Matrix(i, j), Slot::Matrix(k, l)) if (i, j) == (l, k));
        match plan
            .cells
            .windows(2)
            .find(|pair| pair[0].0 == pair[1].0 && !mirrors(pair[0].1, pair[1].1))
        {
            Some(pair) => Err(header
                .place
                .within(header.describe(pair[0].0))
                .fail("the flags name it for two different numbers")),
            None => Ok(plan),
        }
    }

    pub fn divide_weights_by_proposal(&mut self, header: &Header) -> Outcome<()> {
        let column = Variable::find(header, LOG_PROPOSAL, &[])?.require([0, 0])?;
        self.cells.insert(
            self.cells.partition_point(|&(other, _)| other < column),
            (column, Slot::LogProposal),
        );
        self.notes.push(format!(
            "Pathfinder did not resample these draws, so they were given the log weights {LOG_TARGET} − {LOG_PROPOSAL}"
        ));
        Ok(())
    }
}

impl<'a> Planner<'a> {
    fn find(&self, name: &str) -> Outcome<Variable<'a>> {
        Variable::find(self.header, name, &self.plan.labels)
    }

    fn set_dimension(&mut self, d: usize, part: &'static str) -> Outcome<()> {
        check_dimension(d, self.request, &self.header.place)?;
        match self.leader {
            Some(other) if self.plan.d != d => Err(self.header.place.fail(format!(
                "the {other} has d = {}, but the {part} has d = {d}: columns are missing from one",
                self.plan.d
            ))),
            leader => {
                (self.leader, self.plan.d) = (leader.or(Some(part)), d);
                Ok(())
            }
        }
    }

    /// The first labels name the coordinates. Later ones must be the same, or wholly different.
    fn adopt_labels(&mut self, variable: &Variable<'_>) -> Outcome<()> {
        for labels in variable.labels() {
            let known = &mut self.plan.labels;
            if known.is_empty() {
                known.extend(labels.iter().map(|&label| label.to_owned()));
            } else if labels.len() == known.len() && *known != labels {
                let name = shown(variable.name);
                if let Some(label) = labels
                    .iter()
                    .find(|&label| known.iter().any(|known| known == label))
                {
                    return Err(self.header.place.fail(format!(
                        "`{name}` shares the label `{}` with the columns before it, but not all of its labels",
                        shown(label)
                    )));
                }
                self.plan.notes.push(format!(
                    "`{name}` has labels of its own, which were matched in the order of its columns"
                ));
            }
        }
        Ok(())
    }

    fn single(&mut self, role: String, name: &str) -> Outcome<usize> {
        let variable = self.find(name)?;
        if variable.rank() > 0 {
            return Err(variable.is_not("a single column"));
        }
        let column = variable.require([0, 0])?;
        self.plan
            .sources
            .push((role, shown(&self.header.names[column])));
        Ok(column)
    }

    fn vector(
        &mut self,
        part: &'static str,
        names: &[String],
        slot: fn(usize) -> Slot,
    ) -> Outcome<()> {
        let columns: Vec<usize> = match names {
            [] => return Ok(()),
            [name] => {
                let variable = self.find(name)?;
                if variable.rank() > 1 {
                    return Err(variable.is_not(&format!("a vector, for the {part}")));
                }
                check_dimension(variable.size(), self.request, &self.header.place)?;
                self.adopt_labels(&variable)?;
                self.plan.sources.push((part.to_owned(), variable.span()));
                (0..variable.size())
                    .map(|i| variable.require([i, 0]))
                    .collect::<Outcome<_>>()?
            }
            _ => {
                let label = |name: &String| {
                    subscripted(name).and_then(|(_, labels)| Some((*labels.last()?).to_owned()))
                };
                let labels: Option<Vec<String>> = names.iter().map(label).collect();
                let is_order = |labels: &Vec<String>| {
                    labels.iter().enumerate().all(|(i, label)| {
                        label.parse::<u64>().is_err() && !labels[..i].contains(label)
                    })
                };
                if self.plan.labels.is_empty() {
                    self.plan.labels = labels.filter(is_order).unwrap_or_default();
                }
                (1..)
                    .zip(names)
                    .map(|(i, name)| self.single(format!("{part}[{i}]"), name))
                    .collect::<Outcome<_>>()?
            }
        };
        self.set_dimension(columns.len(), part)?;
        self.plan.cells.extend(
            columns
                .into_iter()
                .enumerate()
                .map(|(i, column)| (column, slot(i))),
        );
        Ok(())
    }

    fn weights(&mut self) -> Outcome<()> {
        let Some(name) = self.request.weights.name() else {
            // An entry of an array, such as a mixture's weight[1], weighs no draw.
            let is_candidate = |&(column, name): &(usize, &String)| {
                !name.contains(|c: char| c.is_ascii_digit())
                    && self.plan.cells.iter().all(|&(used, _)| used != column)
            };
            let mut names = self.header.names.iter().enumerate().filter(is_candidate);
            let note = names.find_map(|(_, name)| mistakes::unused_weights(name));
            self.plan.notes.extend(note);
            return Ok(());
        };
        let is_log = matches!(self.request.weights, Weights::Log(_));
        let column = self.single(
            if is_log { "log weight" } else { "weight" }.to_owned(),
            name,
        )?;
        if !is_log {
            mistakes::refuse_log_weights(name, &self.header.place)?;
        }
        self.plan.cells.push((column, Slot::Weight));
        Ok(())
    }

    fn matrix(&mut self) -> Outcome<()> {
        let (flag, packed) = (self.request.form.flag(), self.request.packed);
        match &self.request.matrix[..] {
            [] => Ok(()),
            [name] => match (self.find(name)?, packed) {
                (variable, _) if variable.rank() == 0 => self.listed_matrix(),
                (variable, Some(packing)) if variable.rank() == 1 => self.packed_matrix(&variable, packing),
                (variable, Some(_)) => Err(variable.is_not("a vector, for --packed")),
                (variable, None) if variable.rank() == 2 => self.indexed_matrix(&variable),
                (variable, None) if variable.rank() == 1 => Err(variable.is_not(&format!(
                    "a matrix, for {flag}. If it holds a lower triangle, give its order with --packed rows or --packed columns"
                ))),
                (variable, None) => Err(variable.is_not(&format!("a matrix, for {flag}"))),
            },
            _ => self.listed_matrix(),
        }
    }

    /// A whole matrix, or one of each pair of mirror images.
    fn indexed_matrix(&mut self, variable: &Variable<'_>) -> Outcome<()> {
        let (form, d) = (self.request.form, variable.size());
        variable.require_square()?;
        self.set_dimension(d, form.noun())?;
        self.adopt_labels(variable)?;
        let has = |test: fn(usize, usize) -> bool| variable.entries().any(|[i, j]| test(i, j));
        let is_whole = if form.is_factor() {
            has(|i, j| i < j) && has(|i, j| i > j)
        } else {
            variable
                .entries()
                .any(|[i, j]| i < j && variable.get([j, i]).is_some())
        };
        let has_diagonal = form != Form::Correlation || has(|i, j| i == j);
        let is_upper = has(|i, j| i < j) && !has(|i, j| i > j);
        for (i, j) in Packing::Rows.entries(d, has_diagonal) {
            if is_whole && i != j {
                self.plan
                    .cells
                    .push((variable.require([i, j])?, Slot::Matrix(i, j)));
                self.plan
                    .cells
                    .push((variable.require([j, i])?, Slot::Matrix(j, i)));
            } else {
                let (i, j) = if is_upper || variable.get([j, i]).is_some() {
                    (j, i)
                } else {
                    (i, j)
                };
                self.plan
                    .cells
                    .push((variable.require([i, j])?, Slot::of_triangle(form, i, j)));
            }
        }
        if !is_whole && d > 1 && !self.header.is_nonmem() {
            self.plan.notes.extend(mistakes::lone_triangle(
                variable.name,
                form,
                &self.header.place,
            )?);
        }
        if variable.is_cut()
            && matches!(
                form,
                Form::Precision | Form::Cholesky | Form::CorrelationCholesky
            )
        {
            self.plan.notes.push(format!(
                "a block of a {} is in general not the {0} of that block of Σ",
                form.noun()
            ));
        }
        self.plan
            .sources
            .push((form.noun().to_owned(), variable.span()));
        Ok(())
    }

    /// Finds d, and whether this many entries of a triangle include the diagonal.
    fn triangle_of(&self, count: usize) -> Option<(usize, bool)> {
        let d = self
            .leader
            .map_or(count.saturating_mul(2).isqrt(), |_| self.plan.d);
        let below = d.checked_mul(d.checked_sub(1)?)? / 2;
        match count.checked_sub(below) {
            Some(0) if self.request.form == Form::Correlation => Some((d, false)),
            rest => (rest == Some(d)).then_some((d, true)),
        }
    }

    fn packed_matrix(&mut self, variable: &Variable<'_>, packing: Packing) -> Outcome<()> {
        let (form, count, place) = (self.request.form, variable.size(), &self.header.place);
        let Some((d, has_diagonal)) = self.triangle_of(count) else {
            let which = self
                .leader
                .map_or("any d".to_owned(), |_| format!("d = {}", self.plan.d));
            return Err(place.fail(format!(
                "`{}` has {count} entries, which is not a triangle for {which}",
                shown(variable.name)
            )));
        };
        self.set_dimension(d, form.noun())?;
        if d > 1 {
            mistakes::lone_triangle(variable.name, form, place)?;
        }
        for (k, (i, j)) in packing.entries(d, has_diagonal).into_iter().enumerate() {
            self.plan
                .cells
                .push((variable.require([k, 0])?, Slot::of_triangle(form, i, j)));
        }
        self.plan
            .sources
            .push((form.noun().to_owned(), variable.span()));
        Ok(())
    }

    /// Single columns: all the entries row by row, or the lower triangle.
    fn listed_matrix(&mut self) -> Outcome<()> {
        let (form, names) = (self.request.form, &self.request.matrix);
        let has_diagonal = form != Form::Correlation;
        let triangle = |d: usize| d * (d - 1) / 2 + d * usize::from(has_diagonal);
        let candidates = self
            .leader
            .map_or(1..=names.len(), |_| self.plan.d..=self.plan.d);
        let fitting: Vec<usize> = candidates
            .filter(|&d| names.len() == d * d || names.len() == triangle(d))
            .collect();
        let [d] = fitting[..] else {
            let needed = match (self.leader, self.plan.d) {
                (Some(_), d) => format!("d = {d} needs {} or {}", d * d, triangle(d)),
                (None, _) => {
                    "that is not all the entries, or the lower triangle, for exactly one d"
                        .to_owned()
                }
            };
            return Err(self.header.place.fail(format!(
                "the number of columns that {} names is {}, but {needed}",
                form.flag(),
                names.len()
            )));
        };
        self.set_dimension(d, form.noun())?;
        let is_whole = names.len() == d * d;
        let entries = if is_whole {
            (0..d * d).map(|k| (k / d, k % d)).collect()
        } else {
            self.request
                .packed
                .unwrap_or(Packing::Rows)
                .entries(d, has_diagonal)
        };
        mistakes::refuse_wrong_order(names, &entries, &self.header.place)?;
        for ((i, j), name) in entries.into_iter().zip(names) {
            let column = self.single(format!("{}[{},{}]", form.noun(), i + 1, j + 1), name)?;
            self.plan.cells.push((
                column,
                if is_whole {
                    Slot::Matrix(i, j)
                } else {
                    Slot::of_triangle(form, i, j)
                },
            ));
        }
        Ok(())
    }
}
