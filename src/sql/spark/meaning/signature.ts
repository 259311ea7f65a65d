// How the table of functions states what each takes and gives, and how arguments are coerced to that.
import { present, QueryError, unsupported } from '../../../common/errors.js';
import { mapInOrder } from '../../../common/lists.js';
import type { Expr } from '../../../plan/expr.js';
import { isNumeric, NULL_TYPE, shapeOf } from '../../../plan/types.js';
import type { ExprAst, FunctionAst } from '../../ast.js';
import type { Clause } from '../../bind-expr.js';
import { castTo } from './cast.js';
import { sql, unlessNull } from './template.js';
import { isAtomic, isDatetime, isIntegral, isInterval, typeName } from './types.js';
import { as, constantValue, exprOf, nullValue, share, typed, type Value } from './value.js';

const TYPES: Readonly<Record<string, string>> = {
  string: 'VARCHAR',
  binary: 'BLOB',
  boolean: 'BOOLEAN',
  byte: 'TINYINT',
  int: 'INTEGER',
  long: 'BIGINT',
  double: 'DOUBLE',
  date: 'DATE',
  timestamp: 'TIMESTAMP',
  strings: 'VARCHAR[]',
};

/** Parameters that take several types, each with the types that text and a bare NULL become. */
const FAMILIES: Readonly<Record<string, Readonly<{ has(type: string): boolean; text?: string; null?: string }>>> = {
  any: { has: () => true },
  numeric: { has: isNumeric, text: 'DOUBLE', null: 'DOUBLE' },
  integral: { has: isIntegral, null: 'INTEGER' },
  index: { has: (type) => isIntegral(type) && type !== 'BIGINT', null: 'INTEGER' },
  day: { has: (type) => type === 'DATE', null: 'DATE' },
  instant: { has: (type) => type === 'TIMESTAMP', null: 'TIMESTAMP' },
  interval: { has: isInterval },
  array: { has: (type) => shapeOf(type).kind === 'list', null: `${NULL_TYPE}[]` },
  map: { has: (type) => shapeOf(type).kind === 'map' },
};

/** The type that an argument is cast to for a parameter of this kind, if Spark casts it unasked. */
function acceptedAs(type: string, kind: string): string | undefined {
  const family = FAMILIES[kind];
  if (family)
    return family.has(type) ? type : type === 'VARCHAR' ? family.text : type === NULL_TYPE ? family.null : undefined;
  const wanted = present(TYPES[kind], `the kind ${kind}`);
  const isImplicit =
    type === wanted ||
    type === NULL_TYPE ||
    (type === `${NULL_TYPE}[]` && kind === 'strings') ||
    (isAtomic(type) && isAtomic(wanted) && (type === 'VARCHAR' || wanted === 'VARCHAR')) ||
    (isNumeric(type) && isNumeric(wanted)) ||
    (isDatetime(type) && isDatetime(wanted));
  return isImplicit ? wanted : undefined;
}

type Parameter = Readonly<{
  kind: string;
  isConstant: boolean;
  isOptional: boolean;
  repeats: boolean;
  fallback?: string;
}>;

/**
 * Such as `string string! int=1 -> string`. After a kind, `!` asks for a constant, `?` makes it optional, `*` takes any
 * number, and `=` gives a default. The result is a kind, or `$1` for the first argument's type.
 */
export type Signature = Readonly<{ written: string; parameters: readonly Parameter[]; result?: string }>;

export function signatureOf(written: string): Signature {
  const [list = '', result] = written.split('->').map((part) => part.trim());
  const parameters = (list.match(/(?:'[^']*'|\S)+/g) ?? []).map((word) => {
    const [, kind = '', marks = '', fallback] = /^(\w+)([!?*]*)(?:='?(.*?)'?)?$/.exec(word) ?? [];
    const isOptional = /[?*]/.test(marks) || fallback !== undefined;
    return { kind, isConstant: marks.includes('!'), isOptional, repeats: marks.includes('*'), fallback };
  });
  return { written: list, parameters, result };
}

function parameterAt({ parameters }: Signature, index: number): Parameter | undefined {
  return parameters[index] ?? (parameters.at(-1)?.repeats ? parameters.at(-1) : undefined);
}

/** A call that is being bound. */
export type Site = Readonly<{
  name: string;
  clause: Clause;
  /** The value with its `constant` filled in, if it is one. */
  evaluate(value: Value): Promise<Value>;
  bind(ast: ExprAst): Promise<Value>;
  /** Binds a lambda's body with its parameters standing for the first of these values; it must take `least` of them. */
  apply(lambda: ExprAst | undefined, values: readonly Value[], least?: number): Promise<Value>;
}>;

/** Picks the form that needs the fewest casts, and casts the arguments for it. */
export async function resolve<Form extends { signature: Signature }>(
  forms: readonly Form[],
  args: readonly Value[],
  { name, evaluate }: Site,
): Promise<{ form: Form; args: Value[] }> {
  const fits = forms.flatMap((form) => {
    const types = args.map(({ type }, i) => {
      const parameter = parameterAt(form.signature, i);
      return parameter && acceptedAs(type, parameter.kind);
    });
    const isShort = form.signature.parameters.slice(args.length).some(({ isOptional }) => !isOptional);
    if (isShort || types.includes(undefined)) return [];
    return [{ form, types, casts: types.filter((type, i) => type !== args[i]?.type).length }];
  });
  const [best] = fits.sort((a, b) => a.casts - b.casts);
  if (!best) {
    const given = args.map(({ type }) => typeName(type)).join(', ');
    const taken = forms.map(({ signature }) => `(${signature.parameters.map(describe).join(', ')})`).join(' or ');
    throw new QueryError('BAD_QUERY', `${name}(${given}) is not supported; it takes ${taken}`);
  }
  const { signature } = best.form;
  const given = await mapInOrder([...args.entries()], async ([i, arg]) => {
    const value = castTo(arg, present(best.types[i]));
    if (!parameterAt(signature, i)?.isConstant) return value;
    const known = await evaluate(value);
    if (known.constant === undefined)
      throw unsupported(`${name}() with argument ${i + 1} not a constant`, 'choose among constants with CASE');
    return known;
  });
  const defaults = signature.parameters
    .slice(args.length)
    .flatMap(({ kind, fallback }) => (fallback === undefined ? [] : [constantValue(present(TYPES[kind]), fallback)]));
  return { form: best.form, args: [...given, ...defaults] };
}

const describe = ({ kind, isOptional, repeats }: Parameter) => (repeats ? `${kind}…` : isOptional ? `[${kind}]` : kind);

/** What a form gave, as the type that its signature promises. */
export function resultOf({ result }: Signature, args: readonly Value[], made: Value | Expr): Value {
  if (result === undefined) return 'kind' in made ? present<Value>(undefined, 'a result type') : made;
  const type = present(result === '$1' ? args[0]?.type : TYPES[result], `the result ${result}`);
  // DuckDB has several types for numbers and times where Spark has one, but only one for each of these.
  return type === 'VARCHAR' || type === 'BOOLEAN' ? typed(type, made) : as(type, made);
}

/** A template over the arguments, or a function of them. */
type Body = string | ((...args: Value[]) => Value | Expr);

export type Form = Readonly<{ signature: Signature; make(args: readonly Value[]): Value }>;

/** A function that binds its own arguments, because it needs their names, their lambdas or the job. */
export type Special = (ast: FunctionAst, site: Site) => Promise<Value>;

export type Scalars = Readonly<Record<string, Form | readonly Form[] | Special>>;

function formOf(written: string, body: Body, isStrict: boolean): Form {
  const signature = signatureOf(written);
  const make = (args: readonly Value[]): Value => {
    const hasNullConstant = args.some(({ constant }, i) => constant === null && parameterAt(signature, i)?.isConstant);
    if (hasNullConstant && signature.result) return nullValue(resultOf(signature, args, nullValue(NULL_TYPE)).type);
    const made = share(args, (...shared) => {
      const result = typeof body === 'string' ? sql(body, ...shared) : body(...shared);
      if (!isStrict) return result;
      return 'kind' in result ? unlessNull(shared, result) : typed(result.type, unlessNull(shared, exprOf(result)));
    });
    return resultOf(signature, args, made);
  };
  return { signature, make };
}

export const fn = (signature: string, body: Body): Form => formOf(signature, body, false);

/** A form that gives null if any argument is null, whatever its body would. */
export const strict = (signature: string, body: Body): Form => formOf(signature, body, true);

/** The text of an argument that the signature says is a constant. */
export function constantOf({ constant }: Value): string {
  if (typeof constant !== 'string') throw new QueryError('BAD_QUERY', 'an argument that must be a constant is null');
  return constant;
}
