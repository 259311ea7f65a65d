// In some folders a log says which files hold the rows. Their other files hold deleted or uncommitted rows, and a file
// that is added behind the log's back is never read.
import { QueryError } from '../../common/errors.js';
import { joinUri, relativeUri } from '../../store/uri.js';

export type LoggedTable = Readonly<{ uri: string; kind: string; log: string }>;

/** Iceberg's metadata files, manifest lists and manifests. A first page of a listing may have only the last, or their checksums. */
const ICEBERG_FILE = String.raw`\.?(?:(?:v\d+|\d{5,}-[\w-]+)(?:\.gz)?\.metadata\.json(?:\.gz)?|snap-\d[^/]*\.avro|(?:dovetail-)?[\da-f-]{36}-m\d+\.avro)(?:\.crc)?$`;

const KINDS = [
  { kind: 'a Delta table', log: '_delta_log', pattern: /(?:^|\/)_delta_log\// },
  { kind: 'a Hudi table', log: '.hoodie', pattern: /(?:^|\/)\.hoodie\// },
  { kind: 'the output of a Spark stream', log: '_spark_metadata', pattern: /(?:^|\/)_spark_metadata\// },
  { kind: 'an Iceberg table', log: 'metadata', pattern: new RegExp(`(?:^|/)metadata/${ICEBERG_FILE}`) },
];

/** The tables at and below a folder, as some of the files in it show them. The URI of a folder ends in a slash. */
export function loggedTablesIn(folder: string, uris: Iterable<string>): LoggedTable[] {
  const found = new Map<string, LoggedTable>();
  for (const uri of uris) {
    const name = relativeUri(folder, uri) ?? '';
    for (const { kind, log, pattern } of KINDS) {
      const above = name.includes(log) ? name.slice(0, pattern.exec(name)?.index) : name;
      if (above !== name) found.set(above, { uri: above ? joinUri(folder, above) : folder, kind, log });
    }
  }
  return [...found.values()];
}

export function describeLogged({ uri, kind, log }: LoggedTable): string {
  return `${uri} is ${kind} (its log is in ${log}/)`;
}

export function refuseReading(table: string, logged: LoggedTable): QueryError {
  const wayOut = ['_delta_log', 'metadata'].includes(logged.log)
    ? `give ${logged.uri} alone as the table, with no format, so that its log is read`
    : 'Dovetail cannot read that log, so export the table as plain Parquet with an engine that does';
  return new QueryError(
    'UNSUPPORTED',
    `table ${table}: ${describeLogged(logged)}, and its files alone may hold deleted or uncommitted rows; ${wayOut}`,
  );
}

export function refuseWriting(out: string, logged: LoggedTable): QueryError {
  const isWritable = logged.uri === out && ['_delta_log', 'metadata'].includes(logged.log);
  const wayOut = isWritable
    ? 'to write through that log, give a --mode and no --format'
    : 'choose an --out that is clear of it';
  return new QueryError('UNSUPPORTED', `cannot write plain files to ${out}: ${describeLogged(logged)}; ${wayOut}`);
}
