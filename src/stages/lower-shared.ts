import { present } from '../common/errors.js';
import { mapNodes, type Plan, type With } from '../plan/nodes.js';
import { asSingle, endStage, fragment, type Lowered, type Lowering, SINGLE, together } from './fragment.js';

/**
 * Rows that are used in several places are written once, and each place reads them. Whatever does not read them goes on
 * meanwhile. In a query that is one task, that task writes them to its own disk.
 */
export function lowerWith(node: With, lowering: Lowering): Lowered {
  const lowered = [lowering.lower(node.definition), lowering.lower(node.input)] as const;
  const [definition, input] = lowered;
  const [own, above] = lowered.map((each) =>
    each.kind === 'fragment' ? asSingle(each, lowering.settings) : undefined,
  );
  if (lowering.isOneTask && own && above) return fragment({ ...node, definition: own.plan, input: above.plan }, SINGLE);
  if (definition.kind === 'blocked')
    return together([node.definition, node.input], lowered, ([rest, input]) => ({
      ...node,
      definition: present(rest),
      input: present(input),
    }));
  const written = endStage(definition.plan, { kind: 'plain', purpose: 'shared' }, lowering, (exchange) => exchange);
  return together([node.definition, node.input], [written, input], ([exchange, rest]) =>
    mapNodes(present(rest), (use): Plan => {
      if (use.kind !== 'ref' || use.id !== node.id) return use;
      return {
        kind: 'project',
        input: { ...present(exchange) },
        outputs: use.outputs.map(({ column, from }) => ({ column, expr: from })),
      };
    }),
  );
}
