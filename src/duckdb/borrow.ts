// Opening DuckDB takes about 25 ms, which is much of a small query's planning, so an instance is emptied and lent again.
import fs from 'node:fs/promises';
import { temporaryFolder, temporaryPath } from '../common/temporary.js';
import { Database } from './database.js';

/** Planning a write holds two at once. */
const MAX_SPARES = 2;
/** Spares are closed when none has come back for this long. */
const IDLE_MS = 4000;

/** A spare has no folder on disk, so a process that ends leaves nothing behind. */
const spares: Database[] = [];
let idle: NodeJS.Timeout | undefined;

/** Pass `isFinished` only if none of the borrower's work can still be under way. */
export type Loan = Readonly<{ database: Database; end(isFinished: boolean): Promise<void> }>;

/** An empty database of one thread, in an empty temporary folder. */
export async function borrowDatabase(): Promise<Loan> {
  const database = (await takeSpare()) ?? (await openNew());
  const end = async (isFinished: boolean) => {
    const isKept = isFinished && !database.hasUserFunctions;
    if (!isKept) database.close();
    await removeFolder(database.folder);
    if (isKept) keep(database);
  };
  return { database, end };
}

/** Runs `work` with a borrowed database. */
export async function withDatabase<T>(work: (database: Database) => Promise<T>): Promise<T> {
  const { database, end } = await borrowDatabase();
  let isFinished = false;
  try {
    const result = await work(database);
    isFinished = true;
    return result;
  } finally {
    await end(isFinished);
  }
}

const removeFolder = (folder: string) => fs.rm(folder, { recursive: true, force: true });

async function openNew(): Promise<Database> {
  const folder = await temporaryFolder();
  return Database.open(folder, { threads: 1 }).catch(async (error: unknown) => {
    await removeFolder(folder);
    throw error;
  });
}

/** DuckDB cannot be allowed another folder, so a spare is of use only if its own can be made again, as a new one. */
async function takeSpare(): Promise<Database | undefined> {
  const spare = spares.pop();
  if (!spare) return undefined;
  try {
    if (spare.folder.startsWith(temporaryPath(''))) {
      await spare.empty();
      await fs.mkdir(spare.folder, { mode: 0o700 });
      return spare;
    }
  } catch {
    // A new database will serve, or show what is wrong.
  }
  spare.close();
  return undefined;
}

function keep(database: Database): void {
  if (spares.push(database) > MAX_SPARES) spares.shift()?.close();
  idle ??= setTimeout(() => {
    for (const spare of spares.splice(0)) spare.close();
  }, IDLE_MS).unref();
  idle.refresh();
}
