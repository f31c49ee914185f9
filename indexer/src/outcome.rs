//! How work ends whose errors are only shown.

/// Every error is a finished sentence for the user.
pub type Outcome<T = ()> = Result<T, Box<dyn std::error::Error + Send + Sync>>;
