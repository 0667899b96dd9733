//! Numbers and names as they are printed. The command compiles this file too.

/// `x` with this many significant digits, and an exponent only when it is very large or small.
pub fn significant(x: f64, digits: usize) -> String {
    let scientific = format!("{x:.*e}", digits - 1);
    match scientific
        .split_once('e')
        .and_then(|(_, exponent)| exponent.parse::<isize>().ok())
    {
        _ if x == 0.0 => "0".to_owned(),
        Some(exponent @ -4..9) => {
            let decimals = (digits - 1).saturating_add_signed(-exponent);
            format!("{:.decimals$}", scientific.parse().unwrap_or(x))
        }
        _ => scientific,
    }
}

/// Text from outside, with everything that a terminal would act on written as an escape.
pub fn escaped(text: &str) -> String {
    let plain = |c: char| matches!(c, '\'' | '"' | '\\');
    text.chars()
        .map(|c| {
            if plain(c) {
                c.to_string()
            } else {
                c.escape_debug().collect()
            }
        })
        .collect()
}
