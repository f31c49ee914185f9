//! Reads filter text by recursive descent. docs/filters.md has the grammar.

use std::ops::Bound::{self, Excluded, Included, Unbounded};
use std::str::FromStr;

use crate::filter::lexer::{Lexer, Token};
use crate::filter::limits::MAX_NAME_BYTES;
use crate::filter::tally::Tally;
use crate::filter::{Filter, FilterError, Like, Literal, MAX_DEPTH, Region};
use crate::quoted::Quoted;
use crate::schema::GeoPoint;
use crate::timestamp;

type Parsed<T> = Result<T, FilterError>;

/// Whether a word is never a field's name. Any other keyword may be one.
pub(super) fn is_reserved(word: &str) -> bool {
    ["AND", "OR", "NOT", "TRUE", "FALSE", "NULL", "INFINITY"].iter().any(|reserved| reserved.eq_ignore_ascii_case(word))
}

impl FromStr for Filter {
    type Err = FilterError;

    /// Blank text is no filter.
    fn from_str(text: &str) -> Parsed<Self> {
        let mut parser = Parser { lexer: Lexer::new(text)?, tally: Tally::default(), in_element: false };
        if parser.lexer.token == Token::End {
            return Ok(Self::EVERYTHING);
        }
        let filter = parser.any(0)?;
        if parser.lexer.token != Token::End {
            return Err(parser.lexer.expected("AND, OR or the end"));
        }
        Ok(filter)
    }
}

struct Parser<'a> {
    lexer: Lexer<'a>,
    tally: Tally,
    /// Within an ANY, `id` is a member like any other.
    in_element: bool,
}

impl Parser<'_> {
    fn sees(&self, wanted: &str) -> bool {
        matches!(self.lexer.token, Token::Word(seen) | Token::Symbol(seen) if seen.eq_ignore_ascii_case(wanted))
    }

    /// Whether this keyword is in view, and is no field's name because of what follows it.
    fn sees_before(&self, keyword: &str, follows: fn(&Token) -> bool) -> bool {
        self.sees(keyword) && {
            let mut ahead = self.lexer.clone();
            ahead.advance().is_ok() && follows(&ahead.token)
        }
    }

    fn take(&mut self, wanted: &str) -> Parsed<bool> {
        let seen = self.sees(wanted);
        if seen {
            self.lexer.advance()?;
        }
        Ok(seen)
    }

    fn require(&mut self, wanted: &str) -> Parsed<()> {
        if self.take(wanted)? { Ok(()) } else { Err(self.lexer.expected(&Quoted(wanted).to_string())) }
    }

    fn any(&mut self, depth: usize) -> Parsed<Filter> {
        let mut children = vec![self.all(depth)?];
        while self.take("OR")? {
            children.push(self.all(depth)?);
        }
        Ok(Filter::any(children))
    }

    fn all(&mut self, depth: usize) -> Parsed<Filter> {
        let mut children = vec![self.factor(depth)?];
        while self.take("AND")? {
            children.push(self.factor(depth)?);
        }
        Ok(Filter::all(children))
    }

    fn factor(&mut self, depth: usize) -> Parsed<Filter> {
        let is_element = self.sees_element();
        if depth == MAX_DEPTH && (is_element || self.sees("NOT") || self.sees("(")) {
            return Err(self.lexer.error(FilterError::TooDeep.to_string()));
        }
        if self.take("NOT")? {
            return Ok(self.factor(depth + 1)?.negated());
        }
        if is_element {
            self.lexer.advance()?;
            let list = self.field()?;
            let outer = std::mem::replace(&mut self.in_element, true);
            let inner = self.factor(depth)?;
            self.in_element = outer;
            return Ok(Filter::Element(list, Box::new(inner)));
        }
        if self.take("(")? {
            let inner = self.any(depth + 1)?;
            return if self.take(")")? { Ok(inner) } else { Err(self.lexer.expected("AND, OR or \")\"")) };
        }
        self.tally.add_test()?;
        self.test()
    }

    /// Whether `ANY list (` is in view, and not a field called `any` before `IN (` or `AND (`.
    fn sees_element(&self) -> bool {
        self.sees("ANY") && {
            let mut ahead = self.lexer.clone();
            let is_name = ahead.advance().is_ok()
                && match ahead.token {
                    Token::Word(word) => !word.eq_ignore_ascii_case("IN") && !is_reserved(word),
                    Token::Quoted(quote, _) => quote != '\'',
                    _ => false,
                };
            is_name && ahead.advance().is_ok() && ahead.token == Token::Symbol("(")
        }
    }

    fn test(&mut self) -> Parsed<Filter> {
        let opens = |token: &Token| *token == Token::Symbol("(");
        if self.take("TRUE")? {
            Ok(Filter::EVERYTHING)
        } else if self.take("FALSE")? {
            Ok(Filter::Any(Vec::new()))
        } else if self.sees_before("GEO_RADIUS", opens) {
            let (field, [lat, lon, meters]) = self.call(["latitude", "longitude", "radius in meters"])?;
            Ok(Filter::Place(field, Region::Circle { center: GeoPoint { lat, lon }, meters }))
        } else if self.sees_before("GEO_BOX", opens) {
            let (field, [south, west, north, east]) = self.call(["south", "west", "north", "east"])?;
            let (south_west, north_east) = (GeoPoint { lat: south, lon: west }, GeoPoint { lat: north, lon: east });
            Ok(Filter::Place(field, Region::Box { south_west, north_east }))
        } else if matches!(self.lexer.token, Token::Number(_) | Token::Quoted('\'', _))
            || self.sees("INFINITY")
            || self.sees_before("TIMESTAMP", |token| matches!(token, Token::Quoted(..)))
        {
            self.chain()
        } else if self.lexer.token == Token::Word("id") && !self.in_element {
            self.ids()
        } else {
            let field = self.field()?;
            self.field_test(field)
        }
    }

    /// `1 < size <= 5`, the one way to give a list's element two bounds of which one is open.
    fn chain(&mut self) -> Parsed<Filter> {
        let start = self.lexer.clone();
        let low = self.literal()?;
        let lower = if self.take("<")? {
            Excluded(low)
        } else if self.take("<=")? {
            Included(low)
        } else {
            return Err(start.expected("a field's name, bare or in `backticks`"));
        };
        Ok(Filter::Range(self.field()?, lower, self.bound("<", "<=")?))
    }

    /// The bound that follows either symbol, or none where neither is in view.
    fn bound(&mut self, open: &str, closed: &str) -> Parsed<Bound<Literal>> {
        Ok(if self.take(open)? {
            Excluded(self.literal()?)
        } else if self.take(closed)? {
            Included(self.literal()?)
        } else {
            Unbounded
        })
    }

    fn ids(&mut self) -> Parsed<Filter> {
        self.lexer.advance()?;
        if let Some(test) = self.equality(Self::id, Filter::Ids)? {
            return Ok(test);
        }
        let negated = self.take("NOT")?;
        if !self.take("IN")? {
            return Err(self.lexer.expected("=, != or IN after the point's id (a field of that name is `id`)"));
        }
        Ok(negated_if(negated, Filter::Ids(self.list(Self::id)?)))
    }

    fn id(&mut self) -> Parsed<String> {
        if let Token::Number(Literal::Integer(id)) = self.lexer.token {
            self.lexer.advance()?;
            return Ok(id.to_string());
        }
        self.text("an id, as an integer or in 'quotes'")
    }

    fn equality<T>(
        &mut self,
        item: fn(&mut Self) -> Parsed<T>,
        test: impl FnOnce(Vec<T>) -> Filter,
    ) -> Parsed<Option<Filter>> {
        let negated = self.take("!=")? || self.take("<>")?;
        if negated || self.take("=")? || self.take("==")? {
            return Ok(Some(negated_if(negated, test(vec![item(self)?]))));
        }
        Ok(None)
    }

    fn field_test(&mut self, field: String) -> Parsed<Filter> {
        if self.lexer.token == Token::End || self.sees("AND") || self.sees("OR") || self.sees(")") {
            return Ok(Filter::Match(field, vec![Literal::Boolean(true)]));
        }
        if let Some(test) = self.equality(Self::literal, |values| Filter::Match(field.clone(), values))? {
            return Ok(test);
        }
        if self.sees("<") || self.sees("<=") {
            return Ok(Filter::Range(field, Unbounded, self.bound("<", "<=")?));
        }
        if self.sees(">") || self.sees(">=") {
            return Ok(Filter::Range(field, self.bound(">", ">=")?, Unbounded));
        }
        if self.take("IS")? {
            let present = self.take("NOT")?;
            self.require("NULL")?;
            return Ok(negated_if(!present, Filter::Exists(field)));
        }
        let negated = self.take("NOT")?;
        let test = if self.take("IN")? {
            Filter::Match(field, self.list(Self::literal)?)
        } else if self.take("BETWEEN")? {
            let low = self.literal()?;
            self.require("AND")?;
            Filter::Range(field, Included(low), Included(self.literal()?))
        } else if self.take("STARTS")? {
            self.require("WITH")?;
            Filter::Prefix(field, self.text("a prefix in 'quotes'")?)
        } else if self.take("CONTAINS")? {
            self.contains(field)?
        } else if self.take("MATCHES")? {
            Filter::Words(field, self.text("words in 'quotes'")?)
        } else if self.sees("LIKE") || self.sees("ILIKE") {
            Filter::Like(field, self.like()?)
        } else {
            let tests = "=, !=, <, <=, >, >=, IN, BETWEEN, IS NULL, STARTS WITH, LIKE, MATCHES or CONTAINS";
            return Err(self.lexer.expected(&format!("a test of {} ({tests})", Quoted(&field))));
        };
        Ok(negated_if(negated, test))
    }

    fn like(&mut self) -> Parsed<Like> {
        let ignores_case = self.sees("ILIKE");
        self.lexer.advance()?;
        let pattern = self.text("a pattern in 'quotes'")?;
        let escape = if self.take("ESCAPE")? { self.text("one character in 'quotes'")? } else { String::new() };
        Ok(Like { pattern, escape, ignores_case })
    }

    fn contains(&mut self, field: String) -> Parsed<Filter> {
        if self.take("ANY")? {
            return Ok(Filter::Match(field, self.list(Self::literal)?));
        }
        if !self.take("ALL")? {
            let forms = "ALL or ANY (= finds an element, MATCHES a word, and LIKE '%x%' a part of a text)";
            return Err(self.lexer.expected(forms));
        }
        let values = self.list(Self::literal)?;
        if values.is_empty() {
            // True for every point, and the field's name is still checked.
            return Ok(Filter::Match(field, values).negated());
        }
        (1..values.len()).try_for_each(|_| self.tally.add_test())?;
        Ok(Filter::all(values.into_iter().map(|value| Filter::Match(field.clone(), vec![value])).collect()))
    }

    /// A comma may follow the last item, as in a Python tuple of one.
    fn list<T>(&mut self, item: fn(&mut Self) -> Parsed<T>) -> Parsed<Vec<T>> {
        let close = if self.take("(")? {
            ")"
        } else if self.take("[")? {
            "]"
        } else {
            return Err(self.lexer.expected("a list in ( ) or [ ]"));
        };
        let mut items = Vec::new();
        while !self.take(close)? {
            self.tally.add_values(1)?;
            items.push(item(self)?);
            if !self.take(",")? && !self.sees(close) {
                return Err(self.lexer.expected(&format!("a comma or \"{close}\"")));
            }
        }
        Ok(items)
    }

    /// `NAME(field, number, ...)`.
    fn call<const N: usize>(&mut self, names: [&str; N]) -> Parsed<(String, [f64; N])> {
        self.lexer.advance()?;
        self.require("(")?;
        let field = self.field()?;
        let mut numbers = [0.0; N];
        for (number, name) in numbers.iter_mut().zip(names) {
            *number = match (self.take(",")?, &self.lexer.token) {
                (true, Token::Number(Literal::Integer(integer))) => *integer as f64,
                (true, Token::Number(Literal::Real(real))) => *real,
                _ => return Err(self.lexer.expected(&format!("the {name} of (field, {})", names.join(", ")))),
            };
            self.lexer.advance()?;
        }
        self.require(")")?;
        Ok((field, numbers))
    }

    fn field(&mut self) -> Parsed<String> {
        let name = match &mut self.lexer.token {
            Token::Word(word) if !is_reserved(word) => (*word).to_owned(),
            Token::Quoted('`' | '"', name) => std::mem::take(name),
            _ => return Err(self.lexer.expected("a field's name, bare or in `backticks`")),
        };
        if name.len() > MAX_NAME_BYTES {
            return Err(self.lexer.error(format!("a field's name has at most {MAX_NAME_BYTES} bytes here")));
        }
        self.lexer.advance()?;
        Ok(name)
    }

    fn text(&mut self, wanted: &str) -> Parsed<String> {
        let Token::Quoted('\'' | '"', text) = &mut self.lexer.token else { return Err(self.lexer.expected(wanted)) };
        let text = std::mem::take(text);
        self.lexer.advance()?;
        Ok(text)
    }

    fn literal(&mut self) -> Parsed<Literal> {
        let literal = match &self.lexer.token {
            Token::Number(number) => number.clone(),
            _ if self.sees("TRUE") => Literal::Boolean(true),
            _ if self.sees("FALSE") => Literal::Boolean(false),
            _ if self.sees("INFINITY") => Literal::Real(f64::INFINITY),
            _ if self.sees("NULL") => {
                return Err(self.lexer.error("nothing equals NULL: write IS NULL or IS NOT NULL"));
            }
            _ if self.sees_before("TIMESTAMP", |token| matches!(token, Token::Quoted(..))) => {
                self.lexer.advance()?;
                let nanos = if let Token::Quoted(_, text) = &self.lexer.token { timestamp::parse(text) } else { None };
                Literal::Timestamp(nanos.ok_or_else(|| self.lexer.expected("a time such as '2024-03-01T09:30:00Z'"))?)
            }
            _ => return self.text("a number, true, false or text in 'quotes'").map(Literal::Text),
        };
        self.lexer.advance()?;
        Ok(literal)
    }
}

fn negated_if(negated: bool, filter: Filter) -> Filter {
    if negated { filter.negated() } else { filter }
}
