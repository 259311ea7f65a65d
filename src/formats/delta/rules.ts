// What a Delta table's protocol asks of a writer.
import { QueryError } from '../../common/errors.js';
import type { Operation } from '../lake/log.js';
import { allFields, type LakeField } from '../lake/schema.js';
import type { MetaData, Protocol } from './actions.js';

/** Those that ask nothing of Dovetail's commits, or that ask it only when the table uses them. */
const WRITER_FEATURES =
  /^(appendOnly|invariants|checkConstraints|generatedColumns|identityColumns|allowColumnDefaults|changeDataFeed|columnMapping|deletionVectors|timestampNtz|v2Checkpoint|vacuumProtocolCheck|domainMetadata|(typeWidening|variantType|variantShredding)(-preview)?)$/;

const COLUMN_RULES = [
  ['delta.invariants', 'an invariant'],
  ['__CHAR_VARCHAR_TYPE_STRING', 'a limit on the length of text'],
  ['delta.generationExpression', 'a generated column'],
  ['delta.identity.', 'an identity column'],
  ['CURRENT_DEFAULT', 'a column with a default'],
] as const;

export function checkRules(
  table: string,
  protocol: Protocol,
  { configuration, schemaString }: MetaData,
  operation: Operation,
  mayRemove: boolean,
): void {
  const isOn = (key: string) => configuration?.[key]?.toLowerCase() === 'true';
  const [rule] = [
    protocol.minWriterVersion > 7 && `writer version ${protocol.minWriterVersion}`,
    ...(protocol.writerFeatures ?? []).map((feature) => !WRITER_FEATURES.test(feature) && `the feature ${feature}`),
    ...Object.keys(configuration ?? {}).map(
      (key) => key.startsWith('delta.constraints.') && `the constraint ${key.slice('delta.constraints.'.length)}`,
    ),
    ...COLUMN_RULES.map(([key, what]) => schemaString.includes(`"${key}`) && what),
    mayRemove &&
      isOn('delta.enableChangeDataFeed') &&
      operation !== 'WRITE' &&
      operation !== 'OPTIMIZE' &&
      `a change data feed, which ${operation} would have to add to`,
  ].filter(Boolean);
  if (rule)
    throw new QueryError(
      'UNSUPPORTED',
      `${table} is a Delta table with ${rule}, and Dovetail cannot keep to that; write with an engine that can`,
    );
  if (mayRemove && operation !== 'OPTIMIZE' && isOn('delta.appendOnly'))
    throw new QueryError('BAD_OPTION', `${table} is append-only; append to it, or unset its property delta.appendOnly`);
}

/** The features that each writer version before 7 brought. */
const BY_VERSION = [
  [],
  [],
  ['appendOnly', 'invariants'],
  ['checkConstraints'],
  ['changeDataFeed', 'generatedColumns'],
  ['columnMapping'],
  ['identityColumns'],
];

/** The protocol that a table with these columns needs. It is `current` itself if that will do. */
export function protocolFor(
  fields: readonly LakeField[],
  current: Protocol = { minReaderVersion: 1, minWriterVersion: 2 },
): Protocol {
  const needs = allFields(fields).some(({ type }) => type.kind === 'scalar' && type.name === 'timestamp_ntz');
  if (!needs || current.readerFeatures?.includes('timestampNtz')) return current;
  const reader = current.readerFeatures ?? (current.minReaderVersion === 2 ? ['columnMapping'] : []);
  const writer = current.writerFeatures ?? BY_VERSION.slice(0, current.minWriterVersion + 1).flat();
  return {
    minReaderVersion: 3,
    minWriterVersion: 7,
    readerFeatures: [...reader, 'timestampNtz'],
    writerFeatures: [...new Set([...writer, ...reader, 'timestampNtz'])],
  };
}
