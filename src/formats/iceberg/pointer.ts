// What says which metadata file is a table's current one: a catalog, or without one the numbers in the files' names.
import { QueryError } from '../../common/errors.js';
import type { ObjectStore } from '../../store/object-store.js';
import { baseName, joinUri } from '../../store/uri.js';
import type { Outcome } from '../lake/log.js';
import { hintedFile, hintUri, type Located, readMetadata } from './locate.js';
import { type Metadata, printExact } from './metadata.js';
import type { Update } from './new-metadata.js';

export interface Pointer {
  /** Undefined if there is no such table. */
  load(): Promise<Located | undefined>;
  /** Set if the catalog makes a table before its first commit. One that exists by then is left as it is. */
  create?(metadata: Metadata): Promise<void>;
  /** Moves it on from what `load` last gave. `written` is told of any file that is stored for that. */
  swap(update: Update, written: string[]): Promise<Outcome>;
  settle?(): Promise<void>;
}

const MAX_EARLIER_FILES = 100;

/** The text of a metadata file that follows another. */
export function metadataBody(metadata: Metadata, before: Located | undefined): Buffer {
  const path = before && `${metadata.location.replace(/\/+$/, '')}/metadata/${baseName(before.uri)}`;
  const earlier = before ? [{ 'timestamp-ms': before.metadata['last-updated-ms'], 'metadata-file': path }] : [];
  return Buffer.from(
    printExact({
      ...metadata,
      'metadata-log': [...(metadata['metadata-log'] ?? []), ...earlier].slice(-MAX_EARLIER_FILES),
    }),
  );
}

const numberOf = (uri: string) => Number(/^v(\d+)\.metadata\.json$/.exec(baseName(uri))?.[1]);

export const ownedByCatalog = (table: string, file: string) =>
  new QueryError(
    'BAD_OPTION',
    `${table} is an Iceberg table that has ${baseName(file)}, so a catalog may own it, and would not see a change made by path; name it as db.table, with --catalog, or give the folder of one that has a version-hint.text`,
  );

/** A commit creates `vN.metadata.json`. */
export class FolderPointer implements Pointer {
  private current?: Located;

  constructor(
    private readonly store: ObjectStore,
    private readonly table: string,
    private readonly root: string,
  ) {}

  async load(): Promise<Located | undefined> {
    const uri = await hintedFile(this.store, this.table, this.root);
    this.current = uri === undefined ? undefined : await readMetadata(this.store, this.table, uri);
    return this.current;
  }

  /** Refuses a folder that has no hint, and yet has metadata. */
  async checkOwn(): Promise<void> {
    const { store, root, table } = this;
    const { files } = await store.listLevel(joinUri(root, 'metadata'), { limit: 1000 });
    const found = files.find(
      ({ uri }) => uri.includes('.metadata.json') || /^[\da-f-]{36}-m\d+\.avro$/.test(baseName(uri)),
    );
    // Another writer may just have made the table.
    if (found && !(await store.head(hintUri(root)))) throw ownedByCatalog(table, found.uri);
  }

  async swap({ metadata }: Update): Promise<Outcome> {
    const { store, root, current } = this;
    // Without a hint, nobody could find a first version whose writer died right after it.
    if (!current) await store.create(hintUri(root), Buffer.from('1'));
    const uri = this.fileOf(current ? numberOf(current.uri) + 1 : 1);
    try {
      if (!(await store.create(uri, metadataBody(metadata, current), { isStrict: true }))) return 'conflict';
    } catch (error) {
      if (error instanceof QueryError) throw error;
      return { unknown: error };
    }
    this.current = { uri, metadata };
    return 'committed';
  }

  /** Other readers trust the hint, and a slower writer may set it back, so whoever writes it then looks for a later version. */
  async settle(): Promise<void> {
    const first = numberOf(this.current?.uri ?? '');
    if (!(first > 0)) return;
    for (let number = first; ; number++) {
      await this.store.write(hintUri(this.root), Buffer.from(String(number)));
      if (!(await this.store.head(this.fileOf(number + 1)))) return;
    }
  }

  private fileOf(number: number): string {
    return joinUri(this.root, 'metadata', `v${number}.metadata.json`);
  }
}
