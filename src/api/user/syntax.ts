// What a function's text says: which outer variables it uses, and how.
import { type AnyNode, type Class, type Node, type Options, parse } from 'acorn';
import { analyze } from 'eslint-scope';
import type { FunctionNode } from '../../formats/shipment.js';
import { type ClassLayout, classEdits, type Edit, edited } from './class-text.js';

const OPTIONS: Options = { ecmaVersion: 'latest', ranges: true };

/** `members` is set if the variable is only ever used as in `name.member`. */
export type Use = Readonly<{ isAssigned: boolean; members?: ReadonlySet<string> }>;

export type Parsed = Readonly<{
  form: FunctionNode['form'];
  /** As a worker evaluates it. Its lines are those of the original. */
  text: string;
  uses: ReadonlyMap<string, Use>;
  /** Set for `function name`, if the body uses that name. */
  ownName?: string;
  layout?: ClassLayout;
}>;

const parsed = new Map<string, Parsed | undefined>();

/**
 * Nothing if the text cannot stand alone, as when an arrow uses `this`. With `isDeclaration`, a function's own name
 * means the variable outside it, as it does in `function f() {}` and does not in `g = function f() {}`.
 */
export function parseFunction(text: string, isDeclaration = false): Parsed | undefined {
  const key = `${isDeclaration} ${text}`;
  if (!parsed.has(key)) parsed.set(key, readFunction(text, isDeclaration));
  return parsed.get(key);
}

function readFunction(text: string, isDeclaration: boolean): Parsed | undefined {
  const expression = expressionOf(`(${text}\n)`);
  const holder = expression ? undefined : expressionOf(`({${text}\n})`);
  const method = holder?.type === 'ObjectExpression' ? holder.properties[0] : undefined;
  if (method?.type === 'Property') {
    if (someOwn(method.value, 'Super')) return undefined;
    const edits: Edit[] = method.computed ? [[method.key, "'method'"]] : [];
    return withUses('method', edited(text, edits, 2), edits.length > 0 ? undefined : holder);
  }
  if (expression?.type === 'ClassExpression') {
    const found = classEdits(expression as Class, ` ${text}`);
    const rewritten = found && withUses('class', edited(text, found.edits, 1));
    return rewritten && { ...rewritten, layout: found.layout };
  }
  if (expression?.type === 'ArrowFunctionExpression')
    return someOwn(expression, 'ThisExpression') ? undefined : withUses('expression', text, expression);
  if (expression?.type !== 'FunctionExpression') return undefined;
  return isDeclaration && expression.id
    ? withUses('expression', edited(text, [[expression.id, '']], 1))
    : withUses('expression', text, expression);
}

function expressionOf(source: string): AnyNode | undefined {
  try {
    const [statement] = parse(source, OPTIONS).body;
    return statement?.type === 'ExpressionStatement' ? statement.expression : undefined;
  } catch {
    return undefined;
  }
}

function withUses(
  form: Parsed['form'],
  text: string,
  root = expressionOf(form === 'method' ? `({${text}\n})` : `(${text}\n)`),
): Parsed | undefined {
  if (!root) return undefined;
  const members = new Map<unknown, string>();
  for (const node of nodesIn(root)) {
    if (node.type !== 'MemberExpression') continue;
    const { object, property, computed } = node;
    if (!computed && property.type === 'Identifier') members.set(object, property.name);
    else if (property.type === 'Literal') members.set(object, String(property.value));
  }
  const { range } = root;
  const program = { type: 'Program', range, body: [{ type: 'ExpressionStatement', range, expression: root }] };
  const { globalScope, scopes } = analyze(program as never, { ecmaVersion: 2025, optimistic: true });
  const uses = new Map<string, { isAssigned: boolean; members?: Set<string> }>();
  for (const reference of globalScope?.through ?? []) {
    const { identifier } = reference;
    const use = uses.get(identifier.name) ?? { isAssigned: false, members: new Set() };
    const member = members.get(identifier);
    use.isAssigned ||= reference.isWrite();
    use.members = member === undefined ? undefined : use.members?.add(member);
    uses.set(identifier.name, use);
  }
  // `eval` may use any variable at all.
  if (uses.has('arguments') || uses.has('eval')) return undefined;
  const own = scopes.find(({ type, block }) => type === 'function-expression-name' && (block as unknown) === root);
  return { form, text, uses, ownName: own?.variables.find(({ references }) => references.length > 0)?.name };
}

function* nodesIn(root: AnyNode, childrenOf = allChildren): Generator<AnyNode> {
  const stack = [root];
  for (let node = stack.pop(); node; node = stack.pop()) {
    yield node;
    for (const child of childrenOf(node)) stack.push(child);
  }
}

function allChildren(node: Node): AnyNode[] {
  return Object.values(node)
    .flat()
    .filter((child) => typeof child?.type === 'string');
}

/** Whether a function itself uses `this` or `super`, and not just a function or a class within it that has its own. */
function someOwn(code: AnyNode, type: 'ThisExpression' | 'Super'): boolean {
  const children = (node: Node): AnyNode[] => {
    const each = node as AnyNode;
    if (each.type === 'PropertyDefinition') return [each.key];
    return node !== code && /^(Function|StaticBlock)/.test(node.type) ? [] : allChildren(node);
  };
  return [...nodesIn(code, children)].some((node) => node.type === type);
}

function parseScript(source: string): AnyNode | undefined {
  for (const sourceType of ['module', 'script'] as const) {
    try {
      return parse(source, { ...OPTIONS, sourceType, allowReturnOutsideFunction: true });
    } catch {
      // It may be of the other type.
    }
  }
  return undefined;
}

/** Whether a script has this text as a function declaration. Nothing if that cannot be told. */
export function isDeclaredIn(source: string, text: string): boolean | undefined {
  const script = parseScript(source);
  const types = new Set<string>();
  for (const { type, start, end } of script ? nodesIn(script) : [])
    if (type.startsWith('Function') && end - start === text.length && source.startsWith(text, start)) types.add(type);
  return types.size === 1 ? types.has('FunctionDeclaration') : undefined;
}

/** Whether an ES module may import, or export, the variable of this name. */
export function isLinked(source: string, how: 'import' | 'export', name: string): boolean {
  const script = parseScript(source);
  if (script?.type !== 'Program') return true;
  const names = script.body.flatMap((statement): AnyNode[] => {
    if (statement.type === 'ImportDeclaration' && how === 'import')
      return statement.specifiers.map((each) => each.local);
    if (statement.type !== 'ExportNamedDeclaration' || how !== 'export') return [];
    const { declaration, specifiers } = statement;
    if (!declaration) return specifiers.map((each) => each.local);
    return 'id' in declaration ? [declaration.id] : declaration.declarations.flatMap(({ id }) => [...nodesIn(id)]);
  });
  return names.some((node) => node.type === 'Identifier' && node.name === name);
}
