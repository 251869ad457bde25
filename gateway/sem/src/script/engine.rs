//! One definition file, alive in a JavaScript runtime of its own.

use std::cell::Cell;
use std::rc::Rc;
use std::time::Duration;

use jsonschema::Validator;
use nix::time::ClockId;
use rquickjs::context::EvalOptions;
use rquickjs::{Coerced, Context, Ctx, FromJs, Function, Object, Persistent, Runtime, Value};

use super::{About, MEMORY_LIMIT, TIME_LIMIT, out_of_time};
use crate::{Failure, MAX_DEFINITION, MAX_RESULT, Reason, Sem, sem};

const STACK_LIMIT: usize = 1 << 20;
const FILE_NAME: &str = "definition.js";
// By name and not through the global object, which `const` and `let` do not reach.
const FIND_FUNCTION: &str =
    "typeof get_data === 'function' ? get_data : typeof get_sEM === 'function' ? get_sEM : null";
const FIND_DECLARED: &str = "({file_status: typeof file_status === 'undefined' ? null : file_status, \
    schema: typeof schema === 'undefined' ? null : schema, subjects: typeof subjects === 'undefined' ? null : subjects})";

pub(super) struct Engine {
    // Declared before the context, so that they are freed while their runtime lives.
    convert: Persistent<Function<'static>>,
    prelude: Persistent<Object<'static>>,
    context: Context,
    budget: Rc<Budget>,
    schema: serde_json::Value,
    validator: Option<Validator>,
}

impl Engine {
    pub fn load(source: &str) -> Result<(Self, About), Failure> {
        let no_engine = |error| Reason::WorkerFailed.because(format!("the script engine did not start: {error}"));
        let runtime = Runtime::new().map_err(no_engine)?;
        let budget = Rc::new(Budget::default());
        runtime.set_memory_limit(MEMORY_LIMIT);
        runtime.set_max_stack_size(STACK_LIMIT);
        runtime.set_interrupt_handler(Some(Box::new({
            let budget = budget.clone();
            move || budget.check()
        })));
        let context = Context::full(&runtime).map_err(no_engine)?;
        budget.restart();
        let (convert, prelude, mut declared) = context.with(|ctx| {
            let fail = |error| explain(&ctx, &budget, error);
            let prelude: Object = ctx.eval(include_str!("prelude.js")).map_err(fail)?;
            let mut options = EvalOptions::default();
            // These files assign to `get_data` without declaring it.
            options.strict = false;
            options.filename = Some(FILE_NAME.into());
            ctx.eval_with_options::<Value, _>(source, options).map_err(|error| match fail(error) {
                failure if failure.detail.starts_with("SyntaxError") => Reason::SyntaxError.because(failure.detail),
                failure => failure,
            })?;
            run_jobs(&ctx, &budget)?;
            let convert: Option<Function> = ctx.eval(FIND_FUNCTION).map_err(fail)?;
            let convert = convert
                .ok_or_else(|| Reason::InvalidDefinition.because("the file defines neither get_data nor get_sEM"))?;
            let declared = ctx.eval(FIND_DECLARED).and_then(|declared| stringify(&ctx, declared)).map_err(fail)?;
            let declared = read_declared(&declared.unwrap_or_default())?;
            Ok((Persistent::save(&ctx, convert), Persistent::save(&ctx, prelude), declared))
        })?;
        let about = About::of(&declared);
        let schema = declared.get_mut("schema").map(serde_json::Value::take).unwrap_or_default();
        Ok((Self { convert, prelude, context, budget, schema, validator: None }, about))
    }

    pub fn compile_schema(&mut self) -> Result<(), Failure> {
        let validator = jsonschema::options().offline().build(&self.schema);
        let unusable =
            |error| Reason::InvalidSchema.because(format!("the definition's schema cannot be used: {error}"));
        self.validator = Some(validator.map_err(unusable)?);
        Ok(())
    }

    pub fn call(&self, argument: &str) -> Result<Sem, Failure> {
        self.budget.restart();
        let json = self.context.with(|ctx| self.run(&ctx, argument))?;
        if json.len() > MAX_RESULT {
            return Err(sem::too_large(json.len()));
        }
        let (sem, value) = Sem::parse(&json)?;
        if let Some(Err(error)) = self.validator.as_ref().map(|validator| validator.validate(&value)) {
            let place = error.instance_path().to_string();
            let place = if place.is_empty() { "/" } else { &place };
            return Err(Reason::SchemaMismatch.because(format!("the result breaks the schema at {place}: {error}")));
        }
        Ok(sem)
    }

    /// Walks the whole heap, so it is not for every call.
    pub fn memory(&self) -> usize {
        self.context.runtime().memory_usage().malloc_size.try_into().unwrap_or(0)
    }

    fn run(&self, ctx: &Ctx<'_>, argument: &str) -> Result<String, Failure> {
        let fail = |error| explain(ctx, &self.budget, error);
        let prelude = self.prelude.clone().restore(ctx).map_err(fail)?;
        let helper = |name: &str| prelude.get::<_, Function>(name).map_err(fail);
        let convert = self.convert.clone().restore(ctx).map_err(fail)?;
        let returned = helper("call")?.call::<_, Value>((convert, argument)).map_err(fail);
        let returned = returned.and_then(|returned| {
            run_jobs(ctx, &self.budget)?;
            match returned.as_promise().map(|promise| promise.result()) {
                Some(Some(settled)) => settled.map_err(fail),
                Some(None) => Err(Reason::NoResult.because("the function returned a promise that never settles")),
                None => Ok(returned),
            }
        });
        let miss = || helper("miss").ok()?.call::<_, Option<String>>(()).ok()?;
        let out_of_range = |miss| Reason::IndexOutOfRange.because(format!("the message asks for {miss}"));
        let result =
            returned.map_err(|failure| match failure.detail.starts_with("TypeError").then(miss).flatten() {
                Some(miss) => out_of_range(format!("{miss} ({failure})")),
                None => failure,
            })?;
        let json = stringify(ctx, result.clone()).map_err(|error| match fail(error) {
            failure if failure.detail.contains("call stack") => sem::too_deep(),
            failure => failure,
        })?;
        match (json.filter(|json| json != "null"), miss()) {
            (None, Some(miss)) => Err(out_of_range(miss)),
            (None, None) => Err(Reason::NoResult.because("the function returned nothing")),
            (_, Some(miss)) if helper("hasHole")?.call((result,)).map_err(fail)? => Err(out_of_range(miss)),
            (Some(json), _) => Ok(json),
        }
    }
}

/// Counts processor time, so a busy hub does not make a good script fail.
#[derive(Default)]
struct Budget {
    ends: Cell<Duration>,
    spent: Cell<bool>,
}

impl Budget {
    fn restart(&self) {
        self.ends.set(processor_time() + TIME_LIMIT);
        self.spent.set(false);
    }

    fn check(&self) -> bool {
        self.spent.set(processor_time() >= self.ends.get());
        self.spent.get()
    }
}

fn processor_time() -> Duration {
    ClockId::CLOCK_THREAD_CPUTIME_ID.now().map(Duration::from).unwrap_or_default()
}

fn run_jobs(ctx: &Ctx<'_>, budget: &Budget) -> Result<(), Failure> {
    // A job that throws rejects its promise, which is looked at where it matters.
    while ctx.drain_jobs().is_err() && !budget.check() {
        ctx.catch();
    }
    if budget.spent.get() { Err(out_of_time()) } else { Ok(()) }
}

fn stringify<'js>(ctx: &Ctx<'js>, value: Value<'js>) -> rquickjs::Result<Option<String>> {
    ctx.json_stringify(value)?.map(|json| json.to_string()).transpose()
}

fn read_declared(json: &str) -> Result<serde_json::Value, Failure> {
    let unreadable = |why| Reason::InvalidDefinition.because(format!("file_status, schema and subjects {why}"));
    if json.len() > MAX_DEFINITION {
        return Err(unreadable(format!("are over the limit of {} MiB", MAX_DEFINITION >> 20)));
    }
    serde_json::from_str(json).map_err(|error| unreadable(format!("cannot be read: {error}")))
}

fn explain<'js>(ctx: &Ctx<'js>, budget: &Budget, error: rquickjs::Error) -> Failure {
    let out_of_memory =
        || Reason::ScriptMemory.because(format!("the script went past its limit of {} MiB", MEMORY_LIMIT >> 20));
    let thrown = match error {
        rquickjs::Error::Exception => ctx.catch(),
        rquickjs::Error::Allocation => return out_of_memory(),
        other => return Reason::ScriptError.because(other.to_string()),
    };
    if budget.spent.get() {
        return out_of_time();
    }
    let text = |value: Value<'js>| Coerced::<String>::from_js(ctx, value).inspect_err(|_| drop(ctx.catch())).ok();
    let said = text(thrown.clone()).map_or("an exception that cannot be printed".into(), |said| said.0);
    // With no memory left for an error object, the engine throws null.
    if thrown.is_null() || said.starts_with("InternalError: out of memory") {
        return out_of_memory();
    }
    let stack = thrown.as_object().and_then(|error| text(error.get("stack").ok()?)).map(|stack| stack.0);
    let place = stack.as_deref().and_then(|stack| {
        let (_, rest) = stack.split_once(FILE_NAME)?;
        let mut numbers = rest.split(|character: char| !character.is_ascii_digit()).filter(|part| !part.is_empty());
        Some(format!(" (line {}, column {})", numbers.next()?, numbers.next()?))
    });
    Reason::ScriptError.because(said + &place.unwrap_or_default())
}

#[cfg(test)]
mod tests {
    use super::*;

    const MATCH: &str = r#"var event = ["foul", "goal"], player_name = ["Taro", "Hanako"];
        get_data = function (EM) {
          return {time: EM.time, event: event[EM.index[0] - 1], player_name: player_name[EM.index[1] - 1]};
        };"#;

    fn convert(source: &str, argument: &str) -> Result<String, Failure> {
        let (mut engine, about) = Engine::load(source)?;
        if about.schema.is_some() {
            engine.compile_schema()?;
        }
        Ok(engine.call(argument)?.data.get().into())
    }

    fn reason(source: &str) -> Reason {
        convert(source, r#"{"index": 9}"#).unwrap_err().reason
    }

    #[test]
    fn functions_may_be_written_in_any_style() {
        for source in [
            "get_data = function (EM) { return {n: EM.n}; }",
            "function get_data(EM) { console.log(EM); return {n: EM.n}; }",
            "'use strict'; const get_data = ({n}) => ({n});",
            "let get_sEM = async () => ({n: await 1});",
            "var all = []; for (var k in [5]) all.push(+k + 1); get_sEM = () => ({n: all instanceof Object && all[0]});",
        ] {
            assert_eq!(convert(source, r#"{"n": 1}"#).unwrap(), r#"{"n":1}"#, "{source}");
        }
    }

    #[test]
    fn a_miss_fails_only_if_it_leaves_a_hole() {
        assert_eq!(convert(MATCH, r#"{"index": [2, 2]}"#).unwrap(), r#"{"event":"goal","player_name":"Hanako"}"#);
        assert_eq!(convert(MATCH, r#"{"index": [2]}"#).unwrap(), r#"{"event":"goal"}"#);
        let optional = "get_data = EM => ({who: ['a'][EM.index] || null, time: EM.time})";
        assert_eq!(convert(optional, r#"{"index": 5}"#).unwrap(), r#"{"who":null}"#);
        for index in ["[3, 1]", "[1, 0]"] {
            assert_eq!(
                convert(MATCH, &format!(r#"{{"index": {index}}}"#)).unwrap_err().reason,
                Reason::IndexOutOfRange
            );
        }
        assert_eq!(convert("get_data = EM => ({name: ['a'][5] || '?'})", "{}").unwrap(), r#"{"name":"?"}"#);
    }

    #[test]
    fn each_failure_has_its_reason() {
        for (source, expected) in [
            ("get_data = function (", Reason::SyntaxError),
            ("var x = 1;", Reason::InvalidDefinition),
            ("get_data = () => JSON.parse('{')", Reason::ScriptError),
            ("get_data = () => { throw Object.create(null) }", Reason::ScriptError),
            ("get_data = function f() { return f() + 1 }", Reason::ScriptError),
            ("get_data = () => { var a = {}; a.a = a; return a }", Reason::ScriptError),
            ("get_data = () => {}", Reason::NoResult),
            ("get_data = () => new Promise(() => {})", Reason::NoResult),
            ("get_data = EM => 'Goal by ' + [1][EM.index]", Reason::IndexOutOfRange),
            ("get_data = EM => ({a: [1, 2][EM.index / 6]})", Reason::IndexOutOfRange),
            ("get_data = EM => [1][EM.index]", Reason::IndexOutOfRange),
            ("get_data = EM => [{}][EM.index].name", Reason::IndexOutOfRange),
            ("get_data = () => { for (;;) try { for (;;); } catch (e) {} }", Reason::ScriptTimeout),
            ("for (;;);", Reason::ScriptTimeout),
            ("get_data = () => { (function f() { Promise.resolve().then(f) })(); return 1 }", Reason::ScriptTimeout),
            ("get_data = () => new ArrayBuffer(33 << 20)", Reason::ScriptMemory),
            ("get_data = () => 'a'.repeat(65535)", Reason::ResultTooLarge),
            ("get_data = () => { var a = []; for (var i = 0; i < 64; i++) a = [a]; return a }", Reason::ResultTooDeep),
            ("var schema = {required: ['a']}; get_data = () => ({})", Reason::SchemaMismatch),
            ("var schema = {$ref: 'http://127.0.0.1:9/s'}; get_data = () => ({})", Reason::InvalidSchema),
        ] {
            assert_eq!(reason(source), expected, "{source}");
        }
    }

    #[test]
    fn an_error_names_its_line() {
        let failure = convert("var a;\nget_data = () => missing;", "{}").unwrap_err();
        assert!(failure.detail.starts_with("ReferenceError: missing is not defined (line 2, "), "{failure}");
    }

    #[test]
    fn the_file_describes_itself() {
        let source = "const file_status = {'Program_ID': 12, 'expiration date': new Date(0)}, subjects = ['goal'];
            var schema = {$id: 'https://example.org/goal'}; get_sEM = () => 1";
        let (_, about) = Engine::load(source).unwrap();
        assert_eq!(about.program_id.unwrap(), "12");
        assert_eq!(about.expiration_date.unwrap(), "1970-01-01T00:00:00.000Z");
        assert_eq!(about.schema_id.unwrap(), "https://example.org/goal");
        assert_eq!(about.subjects, ["goal"]);
    }
}
