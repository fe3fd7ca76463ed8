//! How OpenAPI describes the enums that JSON has as words.

use utoipa::openapi::{Object, ObjectBuilder, Type};

use crate::v1::{KeyStage, Mode, Role};

fn words<E: TryFrom<i32> + ToString>() -> Object {
    let words = (0..).map_while(|number| E::try_from(number).ok()).map(|it| it.to_string());
    ObjectBuilder::new().schema_type(Type::String).enum_values(Some(words)).build()
}

/// The schema of a [`Mode`].
pub fn mode() -> Object {
    words::<Mode>()
}

/// The schema of a [`Role`].
pub fn role() -> Object {
    words::<Role>()
}

/// The schema of a [`KeyStage`].
pub fn keystage() -> Object {
    words::<KeyStage>()
}
