// While a commit changes a folder, a log in that folder says what the change is and whether it counts. A reader uses it
// to see one whole version, and the next writer to finish or undo a commit that was abandoned.
// docs/architecture.md lists the entries, and why they are enough.
import * as z from 'zod/mini';
import { QueryError } from '../../common/errors.js';
import { groupBy } from '../../common/lists.js';
import { mapParallel } from '../../common/parallel.js';
import { parseJson } from '../../store/json.js';
import type { ObjectInfo, ObjectStore } from '../../store/object-store.js';
import { joinUri, relativeUri } from '../../store/uri.js';

export const LOG_FOLDER = '_dovetail';
export const LOG_FORMAT = 1;

export const VERDICTS = ['void', 'undone', 'published'] as const;

/** A void turn never came to change the folder. */
export type Fate = (typeof VERDICTS)[number];

/** An entry is named `TURN.MARK`. */
export type Mark = 'claim' | 'beat' | 'plan' | 'ready' | 'revoked' | 'left' | 'finished' | Fate;

/** Anyone who can write in a folder can write a plan, so no name in one may lead out of it. */
const name = z.string().check(z.refine((text) => !/(^|[/\\])\.\.([/\\]|$)/.test(text)));

/** The text of each file that describes the folder, by its name there. Null: there is no such file. */
const metadata = z.record(name.check(z.regex(/(^|\/)(_SUCCESS|_BUCKETS|_partitions\.json)$/)), z.nullable(z.string()));

const planSchema = z.object({
  format: z.literal(LOG_FORMAT),
  /** Higher than that of every plan in the log when it was made. */
  sequence: z.number(),
  added: z.array(name),
  /** A link has no size. */
  removed: z.array(z.object({ name, size: z.optional(z.number()) })),
  before: metadata,
  after: metadata,
});

export type CommitPlan = z.infer<typeof planSchema>;
export type Metadata = CommitPlan['before'];

/** One try of one driver at changing the folder. Its id is the job's and a random part. */
export type TurnRecord = Readonly<{ id: string; job: string; entries: ReadonlyMap<string, ObjectInfo> }>;

export type PlannedTurn = TurnRecord & Readonly<{ plan: CommitPlan; isPublished: boolean }>;

/** `planned` has the turns that may have changed the folder, oldest first. */
export type Log = Readonly<{ root: string; turns: readonly TurnRecord[]; planned: readonly PlannedTurn[] }>;

export const entryUri = (root: string, turn: string, mark: Mark | 'votes') =>
  joinUri(root, LOG_FOLDER, `${turn}.${mark}`);

export const has = ({ entries }: TurnRecord, mark: Mark) => entries.has(mark);

/** The turns in a listing of a log. Entries without a claim are the litter of a turn that has been removed. */
export function turnsIn(root: string, listing: readonly ObjectInfo[]): TurnRecord[] {
  const named = listing.flatMap((file) => {
    const [, id, mark] = /^([\w-]+)\.(.+)$/.exec(relativeUri(joinUri(root, LOG_FOLDER), file.uri) ?? '') ?? [];
    return id && mark ? [{ id, mark, file }] : [];
  });
  return [...groupBy(named, ({ id }) => id)].map(([id, own]) => ({
    id,
    job: id.slice(0, id.lastIndexOf('-')),
    entries: new Map(own.map(({ mark, file }) => [mark, file])),
  }));
}

export async function listTurns(store: ObjectStore, root: string): Promise<TurnRecord[]> {
  return turnsIn(root, await store.list(joinUri(root, LOG_FOLDER)));
}

/** Undefined while the turn still holds the folder, or seeks to. */
export function fateOf(turn: TurnRecord): Fate | undefined {
  if (!has(turn, 'claim')) return 'void';
  if (has(turn, 'finished')) return has(turn, 'ready') ? 'published' : 'undone';
  return VERDICTS.find((verdict) => has(turn, verdict));
}

/** Whether the turn's owner and a rival have each staked a claim on its fate, and no vote has yet settled it. */
export function isInDoubt(turn: TurnRecord): boolean {
  return !fateOf(turn) && has(turn, 'ready') && has(turn, 'revoked');
}

export async function readLog(store: ObjectStore, root: string, turns: readonly TurnRecord[]): Promise<Log> {
  const counted = turns.filter((turn) => has(turn, 'plan') && fateOf(turn) !== 'void');
  const planned = await mapParallel(counted, 8, async (turn): Promise<PlannedTurn> => {
    const uri = entryUri(root, turn.id, 'plan');
    const { data: plan } = planSchema.safeParse(parseJson((await store.read(uri)).toString()));
    if (!plan)
      throw new QueryError(
        'VERSION_MISMATCH',
        `${uri} is damaged, or of a newer Dovetail; upgrade, or finish job ${turn.job} with the release that began it`,
      );
    const fate = fateOf(turn);
    return { ...turn, plan, isPublished: fate ? fate === 'published' : has(turn, 'ready') };
  });
  return { root, turns, planned: planned.sort((a, b) => a.plan.sequence - b.plan.sequence) };
}

/** What describes the folder according to the log. It overrules the files, which a driver that woke late may have spoilt. */
export function metadataOf({ planned }: Log): Metadata {
  const latest = planned.at(-1);
  return (latest?.isPublished ? latest.plan.after : latest?.plan.before) ?? {};
}

/** The parts of commits that were undone or have yet to be published. More of them may land at any time. */
export function unpublishedParts({ planned }: Log): string[] {
  return planned.flatMap(({ id, plan, isPublished }) =>
    isPublished ? [] : plan.added.filter((part) => part.includes(`-${id}.`)),
  );
}

/** The files that published commits replace and may not have deleted yet. A finished turn leaves none of its own or of earlier ones. */
export function replacedFiles({ planned }: Log): CommitPlan['removed'] {
  const unfinished = planned.slice(planned.findLastIndex((turn) => has(turn, 'finished')) + 1);
  return unfinished.flatMap(({ plan, isPublished }) => (isPublished ? plan.removed : []));
}

/** Whether a turn holds the folder or seeks to, or the latest to change it was abandoned. */
export function isUnfinished({ turns, planned }: Log): boolean {
  return turns.some((turn) => !fateOf(turn)) || planned.slice(-1).some((turn) => !has(turn, 'finished'));
}
