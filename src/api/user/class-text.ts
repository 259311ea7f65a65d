// Defining a class runs code: what it extends, its computed keys, its static initializers. To run that again in a
// worker would repeat its effects and lose what has changed since, so the text is made to take those as they are now:
//
//   class A extends mix(B) { static #n = next(); static { log(); } }
//   class A extends $class$.parent { static #n; static { $class$.setters.push((value) => { this.#n = value; }); } }
import type { AnyNode, Class } from 'acorn';
import { CLASS_PARTS } from '../../formats/shipment.js';

export type Edit = readonly [replaced: Readonly<{ start: number; end: number }>, text: string];

/** A key that is a number is the position of a computed one. */
export type Method = Readonly<{ key: string | number; isStatic: boolean; text: string }>;

export type ClassLayout = Readonly<{
  hasParent: boolean;
  /** Each is a variable and the members that are read from it, as in `Symbol.iterator`. */
  computedKeys: readonly (readonly string[])[];
  /** The names of the private static fields, each with its `#`. */
  statics: readonly string[];
  /** The public methods, getters and setters. */
  methods: readonly Method[];
}>;

/** Nothing if a key is computed in a way that cannot be repeated without running code. */
export function classEdits(node: Class, source: string): { edits: Edit[]; layout: ClassLayout } | undefined {
  const edits: Edit[] = node.superClass ? [[node.superClass, `${CLASS_PARTS}.parent`]] : [];
  const [computedKeys, statics, methods]: [string[][], string[], Method[]] = [[], [], []];
  for (const member of node.body.body) {
    if (member.type === 'StaticBlock' || (member.type === 'PropertyDefinition' && member.static)) {
      const name = 'key' in member && member.key.type === 'PrivateIdentifier' ? `#${member.key.name}` : undefined;
      if (name) statics.push(name);
      edits.push([member, name ? `static ${name};` : ';']);
      continue;
    }
    if (member.key.type === 'PrivateIdentifier') continue;
    let key: Method['key'];
    if (member.key.type === 'Literal') key = String(member.key.value);
    else {
      const path = pathOf(member.key);
      if (!path) return undefined;
      key = member.computed ? computedKeys.push(path) - 1 : path.join();
      if (member.computed) edits.push([member.key, `${CLASS_PARTS}.keys[${key}]`]);
    }
    if (member.type === 'MethodDefinition' && member.kind !== 'constructor')
      methods.push({ key, isStatic: member.static, text: source.slice(member.start, member.end) });
  }
  const setters = statics.map((name) => `(value) => { this.${name} = value; }`);
  const end = { start: node.end - 1, end: node.end };
  if (statics.length > 0) edits.push([end, `; static { ${CLASS_PARTS}.setters.push(${setters}); } }`]);
  return { edits, layout: { hasParent: Boolean(node.superClass), computedKeys, statics, methods } };
}

function pathOf(node: AnyNode): string[] | undefined {
  if (node.type === 'Identifier') return [node.name];
  if (node.type !== 'MemberExpression' || node.computed || node.property.type !== 'Identifier') return undefined;
  const path = pathOf(node.object);
  return path && [...path, node.property.name];
}

/** Applies edits that are in order, and whose positions count `offset` characters before the text. Lines stay put. */
export function edited(text: string, edits: readonly Edit[], offset: number): string {
  return edits.reduceRight((result, [{ start, end }, replacement]) => {
    const lineBreaks = text.slice(start - offset, end - offset).replace(/[^\n]/g, '');
    return result.slice(0, start - offset) + replacement + lineBreaks + result.slice(end - offset);
  }, text);
}
