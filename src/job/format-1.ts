// Reads the records of job format 1, in which each stage had a record and a seal of its own. Such a job is shown as one
// whose rounds have one stage each. If it is resumed, its further rounds are stored in the present format.

import { indexes } from '../common/numbers.js';
import { mapParallel } from '../common/parallel.js';
import { mapNodes, type Plan } from '../plan/nodes.js';
import type { Stage } from '../stages/stage.js';
import type { Requests } from '../store/object-store.js';
import type { RoundRecord, SealRecord, StageRecord } from './records.js';

type OldStage = StageRecord & Readonly<{ combining?: Stage; rest?: Plan; earlier: string[]; requests: Requests }>;
type OldSeal = SealRecord & Readonly<{ winners: string; requests: Requests }>;

/** Parses any record of such a job, with each field under its present name. */
export function parseFormat1<T>(text: string): T {
  return JSON.parse(text, (_, value) => {
    if (value?.figures?.startedAt !== undefined) return { ...value, figures: undefined, metrics: value.figures };
    if (value?.layout === undefined || typeof value.layout !== 'object') return value;
    return { ...value, layout: undefined, [value.kind === 'exchange' ? 'partitioning' : 'dialect']: value.layout };
  });
}

/** `names` are those of the job's records. Any stage but the query's last is sealed again if the next was never planned. */
export async function oldRounds(
  names: ReadonlySet<string>,
  read: <T>(name: string) => Promise<T>,
): Promise<RoundRecord[]> {
  let count = 0;
  while (names.has(`stage-${count + 1}`)) count++;
  const stages = await mapParallel(indexes(count), 16, (i) => read<OldStage>(`stage-${i + 1}`));
  const seals = await mapParallel(stages, 16, async ({ folder }, i) => {
    const seal = names.has(`seal-${i + 1}`) ? await read<OldSeal>(`seal-${i + 1}`) : undefined;
    return seal?.folder === folder ? seal : undefined;
  });
  const rounds = stages.map(({ combining, rest, earlier, requests, ...stage }, i): RoundRecord => {
    const seal = seals[i - 1];
    const isCombined = (node: Plan) => node.kind === 'exchange' && node.stage === combining?.id;
    return {
      seals: seal ? [seal] : [],
      earlier,
      stages: [stage],
      rest: rest && mapNodes(rest, (node) => (combining && isCombined(node) ? combining.fragment : node)),
      reusable: [],
      requests: { puts: requests.puts + (seal?.requests.puts ?? 0), gets: requests.gets + (seal?.requests.gets ?? 0) },
    };
  });
  const [last, seal] = [stages.at(-1), seals.at(-1)];
  if (!last || last.rest || !seal) return rounds;
  return [
    ...rounds,
    { seals: [seal], earlier: [...last.earlier, seal.winners], stages: [], reusable: [], requests: seal.requests },
  ];
}
