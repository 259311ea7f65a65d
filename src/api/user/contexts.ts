// Which scopes functions really share. The inspector shows only copies of scopes, but in a heap snapshot each is an
// object with an id, which V8 calls a context.
import v8 from 'node:v8';
import { present } from '../../common/errors.js';
import { indexes, MB } from '../../common/numbers.js';
import type { Inspector } from './inspector.js';

/** The snapshot of a larger heap would take too long, and may not fit in a string. */
const MAX_HEAP_BYTES = 256 * MB;

export type Context = Readonly<{ id: number; names: ReadonlySet<string> }>;

type HeapSnapshot = Readonly<{
  snapshot: { meta: { node_fields: string[]; node_types: [string[]]; edge_fields: string[]; edge_types: [string[]] } };
  nodes: number[];
  edges: number[];
  strings: string[];
}>;

const isHeapLarge = () => v8.getHeapStatistics().used_heap_size > MAX_HEAP_BYTES;

/** From the last snapshot alone, since ids hold only within one. A function never changes its contexts. */
let known = new WeakMap<object, readonly Context[]>();

/** Each function's contexts, outermost first. Nothing if the heap is too large to look at. */
export function contextsOf(functions: readonly object[], inspector: Inspector): (readonly Context[])[] | undefined {
  if (!functions.every((code) => known.has(code))) {
    if (isHeapLarge()) inspector.collectGarbage();
    if (isHeapLarge()) return undefined;
    const { text, ids } = inspector.snapshot(functions);
    const chainOf = readChains(JSON.parse(text));
    known = new WeakMap(functions.map((code, i) => [code, chainOf(present(ids[i]))]));
  }
  return functions.map((code) => present(known.get(code)));
}

/** Nodes and edges are flat lists of fields. A node's edges follow those of the node before it. */
function readChains({ snapshot: { meta }, nodes, edges, strings }: HeapSnapshot): (id: number) => Context[] {
  const at = (name: string) => meta.node_fields.indexOf(name);
  const [TYPE, NAME, ID, EDGE_COUNT] = [at('type'), at('name'), at('id'), at('edge_count')];
  const field = (edge: number, name: string) =>
    present(edges[edge * meta.edge_fields.length + meta.edge_fields.indexOf(name)]);
  const width = meta.node_fields.length;
  const firstEdges = new Uint32Array(nodes.length / width + 1);
  for (let i = 0; i < firstEdges.length - 1; i++)
    firstEdges[i + 1] = present(firstEdges[i]) + present(nodes[i * width + EDGE_COUNT]);
  const edgesFrom = (node: number) =>
    indexes(present(nodes[node + EDGE_COUNT])).map((i) => present(firstEdges[node / width]) + i);
  const edgesOf = (node: number, type: string) => {
    const typed = edgesFrom(node).filter((edge) => meta.edge_types[0][field(edge, 'type')] === type);
    return new Map(typed.map((edge) => [present(strings[field(edge, 'name_or_index')]), field(edge, 'to_node')]));
  };
  // The variables of a block have no named edges. Their names hang from the description of its scope.
  const namesOf = (context: number) => {
    const [named, scope] = [edgesOf(context, 'context'), edgesOf(context, 'internal').get('scope_info')];
    if (named.size > 0 || scope === undefined) return new Set(named.keys());
    const targets = edgesFrom(scope).map((edge) => field(edge, 'to_node'));
    const texts = targets.filter((node) => meta.node_types[0][present(nodes[node + TYPE])] === 'string');
    return new Set(texts.map((node) => present(strings[present(nodes[node + NAME])])));
  };
  return (id) => {
    let node = 0;
    while (node < nodes.length && nodes[node + ID] !== id) node += width;
    const chain: Context[] = [];
    let context = node < nodes.length ? edgesOf(node, 'internal').get('context') : undefined;
    for (; context !== undefined; context = edgesOf(context, 'internal').get('previous'))
      chain.unshift({ id: present(nodes[context + ID]), names: namesOf(context) });
    return chain;
  };
}
