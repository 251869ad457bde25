//! What a device may be called.

use super::DeviceError;

const MAX_NAME: usize = 64;

pub fn checked_name(name: &str) -> Result<String, DeviceError> {
    let name = name.trim();
    let is_fit = (1..=MAX_NAME).contains(&name.chars().count()) && !name.contains(char::is_control);
    is_fit
        .then(|| name.into())
        .ok_or_else(|| DeviceError::Invalid(format!("a name is 1 to {MAX_NAME} printable characters")))
}

/// For a name that the device chose, and nobody can be asked to correct.
pub fn fitted_name(name: &str) -> String {
    let printable: String = name.chars().filter(|one| !one.is_control()).take(MAX_NAME).collect();
    checked_name(&printable).unwrap_or_else(|_| "device".into())
}
