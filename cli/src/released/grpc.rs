//! What clients rely on in the .proto files: the wire, and the names in generated code.

use prost::Message;
use prost_types::{DescriptorProto, EnumDescriptorProto, FileDescriptorSet};

use super::Facts;

pub(super) fn facts(descriptors: &[u8]) -> Facts {
    let mut facts = Facts::new();
    for file in FileDescriptorSet::decode(descriptors).unwrap().file {
        // Generated modules take the file's name.
        let scope = format!("{} {}", file.name(), file.package());
        file.message_type.iter().for_each(|it| message(&scope, it, &mut facts));
        file.enum_type.iter().for_each(|it| enumeration(&scope, it, &mut facts));
        for service in &file.service {
            facts.extend(service.method.iter().map(|it| {
                let stream = |streams| if streams { "stream " } else { "" };
                let input = format!("{}{}", stream(it.client_streaming()), it.input_type());
                let output = format!("{}{}", stream(it.server_streaming()), it.output_type());
                format!("{scope}.{}: rpc {}({input}) {output}", service.name(), it.name())
            }));
        }
    }
    facts
}

fn message(scope: &str, it: &DescriptorProto, facts: &mut Facts) {
    let name = format!("{scope}.{}", it.name());
    facts.insert(format!("{name}: exists"));
    for field in &it.field {
        let kind = field.type_name.clone().unwrap_or(format!("{:?}", field.r#type()));
        let label = match field.oneof_index {
            _ if field.proto3_optional() => "optional ".into(),
            Some(index) => format!("oneof {} ", it.oneof_decl[index as usize].name()),
            None if field.label() == prost_types::field_descriptor_proto::Label::Repeated => {
                "repeated ".into()
            }
            None => String::new(),
        };
        facts.insert(format!("{name}: {label}{kind} {} = {}", field.name(), field.number()));
    }
    it.nested_type.iter().for_each(|inner| message(&name, inner, facts));
    it.enum_type.iter().for_each(|inner| enumeration(&name, inner, facts));
}

fn enumeration(scope: &str, it: &EnumDescriptorProto, facts: &mut Facts) {
    let values = it.value.iter();
    facts.extend(
        values.map(|value| format!("{scope}.{}: {} = {}", it.name(), value.name(), value.number())),
    );
}

#[test]
fn a_field_that_is_renamed_renumbered_or_retyped_is_a_break() {
    let released = facts(odvr_proto::DESCRIPTORS);
    let changes: [fn(&mut prost_types::FieldDescriptorProto); 3] = [
        |field| field.name = Some("other".into()),
        |field| field.number = Some(99),
        |field| field.set_type(prost_types::field_descriptor_proto::Type::Sfixed32),
    ];
    for change in changes {
        let mut set = FileDescriptorSet::decode(odvr_proto::DESCRIPTORS).unwrap();
        change(&mut set.file[0].message_type[0].field[0]);
        assert_eq!(super::compare(&released, &facts(&set.encode_to_vec())).breaking.len(), 1);
    }
}
