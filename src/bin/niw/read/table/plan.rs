//! Which column fills which number of a draw.

use super::columns::Variable;
use super::header::Header;
use crate::failure::{Outcome, shown};
use crate::read::draw::{Slot, check_dimension};
use crate::read::{Form, Request};

pub struct Plan {
    pub d: usize,
    /// Pairs of a column and a slot, in the order of the columns.
    pub cells: Vec<(usize, Slot)>,
    /// As [`Chain::sources`](crate::read::Chain::sources).
    pub sources: Vec<(String, String)>,
}

struct Planner<'a> {
    header: &'a Header,
    request: &'a Request,
    /// d, with the part that first gave it.
    d: Option<(usize, &'static str)>,
    cells: Vec<(usize, Slot)>,
    sources: Vec<(String, String)>,
}

impl Plan {
    pub fn new(header: &Header, request: &Request) -> Outcome<Self> {
        let mut planner = Planner {
            header,
            request,
            d: None,
            cells: Vec::new(),
            sources: Vec::new(),
        };
        planner.vector("mean", &request.mean, Slot::Mu)?;
        planner.vector("sd", &request.sd, Slot::Sd)?;
        planner.matrix()?;
        if let Some(name) = &request.weights {
            let column = planner.single("weight".to_owned(), name)?;
            planner.cells.push((column, Slot::Weight));
        }
        let Planner {
            d,
            mut cells,
            sources,
            ..
        } = planner;
        cells.sort_by_key(|&(column, _)| column);
        let mirrors = |a: Slot, b: Slot| matches!((a, b), (Slot::Matrix(i, j), Slot::Matrix(k, l)) if (i, j) == (l, k));
        if let Some(pair) = cells
            .windows(2)
            .find(|pair| pair[0].0 == pair[1].0 && !mirrors(pair[0].1, pair[1].1))
        {
            return Err(header
                .place
                .within(header.describe(pair[0].0))
                .fail("the flags name it for two different numbers"));
        }
        Ok(Self {
            d: d.map_or(0, |(d, _)| d),
            cells,
            sources,
        })
    }
}

impl Planner<'_> {
    fn set_dimension(&mut self, d: usize, part: &'static str) -> Outcome<()> {
        check_dimension(d, self.request, &self.header.place)?;
        match *self.d.get_or_insert((d, part)) {
            (first, _) if first == d => Ok(()),
            (first, other) => Err(self.header.place.fail(format!("the {other} has d = {first}, but the {part} has d = {d}: columns are missing from one"))),
        }
    }

    fn single(&mut self, role: String, name: &str) -> Outcome<usize> {
        let variable = Variable::find(self.header, name)?;
        if variable.rank > 0 {
            return Err(variable.is_not("a single column"));
        }
        self.sources.push((role, shown(variable.name)));
        variable.require([0, 0])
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
                let variable = Variable::find(self.header, name)?;
                if variable.rank > 1 {
                    return Err(variable.is_not(&format!("a vector, for the {part}")));
                }
                self.sources.push((part.to_owned(), variable.span()));
                (0..variable.size)
                    .map(|i| variable.require([i, 0]))
                    .collect::<Outcome<_>>()?
            }
            _ => (1..)
                .zip(names)
                .map(|(i, name)| self.single(format!("{part}[{i}]"), name))
                .collect::<Outcome<_>>()?,
        };
        self.set_dimension(columns.len(), part)?;
        self.cells.extend(
            columns
                .into_iter()
                .enumerate()
                .map(|(i, column)| (column, slot(i))),
        );
        Ok(())
    }

    fn matrix(&mut self) -> Outcome<()> {
        match &self.request.matrix[..] {
            [] => Ok(()),
            [name] => match Variable::find(self.header, name)? {
                variable if variable.rank == 2 => self.indexed_matrix(&variable),
                variable if variable.rank == 1 => {
                    Err(variable.is_not(&format!("a matrix, for {}", self.request.form.flag())))
                }
                _ => self.listed_matrix(),
            },
            _ => self.listed_matrix(),
        }
    }

    /// A whole matrix, or exactly one of its triangles.
    fn indexed_matrix(&mut self, variable: &Variable<'_>) -> Outcome<()> {
        let (form, d) = (self.request.form, variable.size);
        self.set_dimension(d, form.noun())?;
        let upper = variable.has(|i, j| i < j);
        let lower = variable.has(|i, j| i > j) || !upper || form.is_factor();
        let diagonal = variable.has(|i, j| i == j) || form != Form::Correlation;
        for (i, j) in (0..d).flat_map(|i| (0..d).map(move |j| (i, j))) {
            if (i < j && upper) || (i > j && lower) || (i == j && diagonal) {
                self.fill(variable.require([i, j])?, (i, j), lower && upper);
            }
        }
        self.sources.push((form.noun().to_owned(), variable.span()));
        Ok(())
    }

    /// Single columns: all the entries, or the lower triangle, row by row.
    fn listed_matrix(&mut self) -> Outcome<()> {
        let (form, names) = (self.request.form, &self.request.matrix);
        let diagonal = usize::from(form != Form::Correlation);
        let triangle = |d: usize| d * (d - 1) / 2 + d * diagonal;
        let candidates = self.d.map_or(1..=names.len(), |(d, _)| d..=d);
        let fitting: Vec<usize> = candidates
            .filter(|&d| names.len() == d * d || names.len() == triangle(d))
            .collect();
        let [d] = fitting[..] else {
            let needed = match self.d {
                Some((d, _)) => format!("d = {d} needs {} or {}", d * d, triangle(d)),
                None => "that is not all the entries, or the lower triangle, for exactly one d"
                    .to_owned(),
            };
            return Err(self.header.place.fail(format!(
                "the number of columns that {} names is {}, but {needed}",
                form.flag(),
                names.len()
            )));
        };
        self.set_dimension(d, form.noun())?;
        let whole = names.len() == d * d;
        let entries =
            (0..d).flat_map(|i| (0..if whole { d } else { i + diagonal }).map(move |j| (i, j)));
        for ((i, j), name) in entries.zip(names) {
            let column = self.single(format!("{}[{},{}]", form.noun(), i + 1, j + 1), name)?;
            self.fill(column, (i, j), whole);
        }
        Ok(())
    }

    /// One triangle of a symmetric matrix fills the other too.
    fn fill(&mut self, column: usize, (i, j): (usize, usize), whole: bool) {
        self.cells.push((column, Slot::Matrix(i, j)));
        if i != j && !whole && !self.request.form.is_factor() {
            self.cells.push((column, Slot::Matrix(j, i)));
        }
    }
}
