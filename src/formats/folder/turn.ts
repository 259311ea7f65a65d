// Writers of a folder take turns. A turn may be taken away from a driver that seems to have died, and nothing goes wrong
// if it was only paused. None of this needs a conditional write: each side writes an entry, and then lists the others'.
import { randomBytes } from 'node:crypto';
import { partition } from '../../common/lists.js';
import { mapParallel } from '../../common/parallel.js';
import { hasEnded } from '../../common/temporary.js';
import { elect } from '../../store/elect.js';
import { jsonBody, parseJson } from '../../store/json.js';
import { ObjectMissingError, type ObjectStore } from '../../store/object-store.js';
import { isS3 } from '../../store/uri.js';
import type { Writer } from '../connector.js';
import { entryUri, type Fate, fateOf, has, LOG_FORMAT, listTurns, type Mark, type TurnRecord } from './log.js';

const BEAT_MS = 2000;
/** A turn whose entries have not changed for this long is taken to be abandoned. */
const LEASE_MS = 10_000;
const MAX_WAIT_MS = 10 * 60_000;
const [MIN_POLL_MS, MAX_POLL_MS] = [20, 1000];
/** How long the log remembers a turn whose driver may yet wake and write. */
const MEMORY_MS = 24 * 3_600_000;

type Claim = Readonly<{ format: number; at: number; process?: string }>;

const EMPTY = Buffer.alloc(0);

export class Turn {
  readonly id: string;
  /** False once it has sent a write that got no reply, and that may land at any time. */
  isSilent = true;
  /** Whether its plan has to outlast it, to overrule the log of a partition. */
  mustStay = false;
  private readonly beating = new AbortController();
  private isFinished = false;
  private heart?: Promise<void>;
  /**
   * The turns that came before it, as they stood before it changed anything. It may forget no other: a listing can show
   * this turn before a pause and a later one after it, and a driver can write and leave once its parts have been cleared.
   */
  private earlier = new Map<string, Reason | undefined>();

  private constructor(
    private readonly writer: Writer,
    readonly root: string,
  ) {
    this.id = `${writer.job}-${randomBytes(4).toString('hex')}`;
  }

  /** Waits until no other turn holds the folder, and takes it. */
  static async take(writer: Writer, root: string): Promise<Turn> {
    const { store, clock } = writer;
    for (let clashes = 0; ; clashes++) {
      const turn = new Turn(writer, root);
      try {
        await turn.mark(
          'claim',
          jsonBody({ format: LOG_FORMAT, at: clock.now(), process: writer.process } satisfies Claim),
        );
        const [open, settled] = partition(await listTurns(store, root), (each) => !fateOf(each));
        if (open.length === 1 && open[0]?.id === turn.id) {
          const reasons = await mapParallel(settled, 8, (each) => reasonToRemember(writer, root, each));
          turn.earlier = new Map(settled.map(({ id }, i) => [id, reasons[i]]));
          turn.heart = turn.beat();
          return turn;
        }
      } catch (error) {
        await turn.withdraw().catch(() => undefined);
        throw error;
      }
      await turn.withdraw();
      await awaitOthers(writer, root);
      // Two that saw each other's claims would otherwise do so again.
      await clock.sleep(clock.random() * Math.min(MAX_POLL_MS, MIN_POLL_MS * 2 ** clashes));
    }
  }

  mark(mark: Mark, body: Buffer = EMPTY): Promise<void> {
    return this.writer.store.write(entryUri(this.root, this.id, mark), body);
  }

  /** If so, whoever revokes it from now on sees every entry that it has written. */
  async isHeld(): Promise<boolean> {
    return this.holdsIn(await listTurns(this.writer.store, this.root));
  }

  /** For a turn that has changed nothing. */
  async withdraw(): Promise<void> {
    await this.stopBeating();
    await remove(
      this.writer.store,
      this.root,
      (await listTurns(this.writer.store, this.root)).filter(({ id }) => id === this.id),
    );
  }

  /** Leaves it to the next turn to settle this one. */
  async giveUp(): Promise<void> {
    await this.stopBeating();
    if (!this.isFinished) await this.mark(this.isSilent ? 'left' : 'revoked');
  }

  /**
   * Ends a turn that has brought the folder in line with its plan, and clears the log of all that is no longer needed.
   * Returns false if the turn had been revoked, when its writes may have spoilt those of a later one.
   */
  async finish(hasSucceeded = false): Promise<boolean> {
    const { store } = this.writer;
    await this.stopBeating();
    const turns = await listTurns(store, this.root);
    if (!this.holdsIn(turns)) return false;
    const settled = turns.filter(({ id }) => this.earlier.has(id));
    const isNeeded = settled.map((turn) => isGround(this.earlier.get(turn.id), turn, { ...this.writer, hasSucceeded }));
    await remove(
      store,
      this.root,
      settled.filter((_, i) => !isNeeded[i]),
    );
    // The latest plan goes last, and stays for as long as any earlier one does.
    if (this.mustStay || settled.some((turn, i) => isNeeded[i] && fateOf(turn) !== 'void')) await this.mark('finished');
    else
      await remove(
        store,
        this.root,
        turns.filter(({ id }) => id === this.id),
      );
    this.isFinished = true;
    return true;
  }

  private holdsIn(turns: readonly TurnRecord[]): boolean {
    return turns.some((turn) => turn.id === this.id && !fateOf(turn) && !has(turn, 'revoked'));
  }

  private async beat(): Promise<void> {
    const [{ clock }, { signal }] = [this.writer, this.beating];
    for (let beats = 1; ; beats++) {
      await clock.sleep(BEAT_MS, signal);
      if (signal.aborted) return;
      await this.mark('beat', Buffer.from(String(beats))).catch(() => undefined);
    }
  }

  private async stopBeating(): Promise<void> {
    this.beating.abort();
    await this.heart;
  }
}

/** A driver may wake and write. And a job that was published without learning so must not commit a second time. */
type Reason = 'may wake' | 'may not know';

async function reasonToRemember({ store, clock }: Writer, root: string, turn: TurnRecord): Promise<Reason | undefined> {
  const claim = has(turn, 'finished') ? undefined : await readClaim(store, root, turn);
  if (!claim || !(clock.now() - claim.at < MEMORY_MS)) return undefined;
  // A request to S3 can outlive the process that sent it.
  if (!has(turn, 'left') && (isS3(root) || !hasEnded(claim.process ?? ''))) return 'may wake';
  return fateOf(turn) === 'published' ? 'may not know' : undefined;
}

function isGround(reason: Reason | undefined, turn: TurnRecord, { job, hasSucceeded }: Writer): boolean {
  return reason === 'may wake' || (reason === 'may not know' && !(turn.job === job && hasSucceeded));
}

export async function mustRemember(writer: Writer, root: string, turn: TurnRecord): Promise<boolean> {
  return isGround(await reasonToRemember(writer, root, turn), turn, writer);
}

/** The claims go first. A plan that outlived its `ready` beside a claim would pass for one that was never published. */
export async function remove(store: ObjectStore, root: string, turns: readonly TurnRecord[]): Promise<void> {
  const urisOf = (test: (mark: string) => boolean) =>
    turns.flatMap(({ entries }) => [...entries].flatMap(([mark, { uri }]) => (test(mark) ? [uri] : [])));
  await store.delete(
    urisOf((mark) => mark === 'claim'),
    root,
  );
  await store.delete(
    urisOf((mark) => mark !== 'claim'),
    root,
  );
}

async function readClaim(store: ObjectStore, root: string, { id }: TurnRecord): Promise<Claim | undefined> {
  try {
    return parseJson((await store.read(entryUri(root, id, 'claim'))).toString()) as Claim | undefined;
  } catch (error) {
    if (error instanceof ObjectMissingError) return undefined;
    throw error;
  }
}

/** Returns once every turn in the log has a fate. It measures silence by its own clock, as hosts' clocks may differ. */
export async function awaitOthers({ store, clock, signal }: Writer, root: string): Promise<void> {
  const [start, lastChanges] = [clock.now(), new Map<string, number>()];
  for (let pause = MIN_POLL_MS; ; pause = Math.min(MAX_POLL_MS, 2 * pause)) {
    signal?.throwIfAborted();
    const open = (await listTurns(store, root)).filter((turn) => !fateOf(turn));
    const living = await mapParallel(open, 8, async (turn) => {
      const state = `${turn.id} ${turn.entries.size} ${turn.entries.get('beat')?.etag}`;
      const since = lastChanges.get(state) ?? clock.now();
      lastChanges.set(state, since);
      const isOver =
        has(turn, 'left') ||
        has(turn, 'revoked') ||
        clock.now() - since >= LEASE_MS ||
        hasEnded((await readClaim(store, root, turn))?.process ?? '');
      if (isOver) await settle(store, root, turn);
      return isOver ? [] : [turn];
    });
    const [holder] = living.flat();
    if (!holder) return;
    if (clock.now() - start > MAX_WAIT_MS)
      throw new Error(
        `job ${holder.job} has been committing to ${root} for ${MAX_WAIT_MS / 60_000} minutes; go on once it has ended`,
      );
    await clock.sleep(pause, signal);
  }
}

/**
 * Revokes a turn and fixes its fate. Its owner goes past `plan` or `ready` only if it then finds no revocation, so
 * whichever of those is missing now, the owner will never act on. Rivals may see different entries, and so they vote.
 */
async function settle(store: ObjectStore, root: string, seen: TurnRecord): Promise<void> {
  const { id } = seen;
  // Every rival would propose the same.
  if (has(seen, 'ready') && !has(seen, 'revoked')) return store.write(entryUri(root, id, 'published'), EMPTY);
  await store.write(entryUri(root, id, 'revoked'), EMPTY);
  const turn = (await listTurns(store, root)).find((each) => each.id === id);
  if (!turn || fateOf(turn)) return;
  const proposal: Fate = has(turn, 'ready') ? 'published' : has(turn, 'plan') ? 'undone' : 'void';
  const fate = (await elect(store, entryUri(root, id, 'votes'), proposal)) as Fate;
  await store.write(entryUri(root, id, fate), EMPTY);
}
