// The keys and kinds of value that the JSON objects of an inspection have, gathered as they are checked.
import { foldName } from '../../common/quote.js';
import { Evidence, type Inquiry } from './evidence.js';
import { MAX_MEMBERS, mergeStructures, type Structure } from './json-types.js';

/** As bits. An integer is BIGINT if a double holds it, LONG if it fits 64 bits with a sign, and HUGEINT if only without. */
export const KINDS = { BIGINT: 1, LONG: 2, HUGEINT: 4, WIDE: 8, DOUBLE: 16, VARCHAR: 32, BOOLEAN: 64 } as const;

/** All that has been found at one place in the objects. */
export class Shape {
  kinds = 0;
  item?: Shape;
  members?: Member[];
  /** Set if it has too many keys to be a struct. */
  isDictionary = false;
  /** At the top level: how many objects there have been, and whether one had a key twice, in any case. */
  objects = 0;
  hasRepeats = false;
  private byKey?: Map<string, Member>;

  /** Only the top level has an `inquiry`, since only its members are columns. */
  constructor(private readonly inquiry?: Inquiry) {}

  /** The member for the key between two quotes. It is most likely the one after `previous`. */
  member(bytes: Buffer, from: number, to: number, previous: number): Member | undefined {
    const likely = this.members?.[previous + 1];
    if (likely?.isAt(bytes, from, to)) return likely;
    const raw = bytes.toString('utf8', from, to);
    const key = raw.includes('\\') ? String(JSON.parse(`"${raw}"`)) : raw;
    this.byKey ??= new Map();
    this.members ??= [];
    let member = this.byKey.get(key);
    this.isDictionary ||= !member && !this.inquiry && this.members.length >= MAX_MEMBERS;
    if (member || this.isDictionary) return member;
    const twin = this.inquiry && this.byKey.get(`\0${foldName(key)}`);
    member = new Member(key, this.members.length, Buffer.from(bytes.subarray(from, to)), this.inquiry, twin);
    this.members.push(member);
    this.byKey.set(key, member);
    if (this.inquiry && !twin) this.byKey.set(`\0${foldName(key)}`, member);
    return member;
  }

  /** Notes that the latest object has this member. */
  meet(member: Member): void {
    const { family } = member;
    if (family.record === this.objects) {
      this.hasRepeats = true;
      family.isTogether ||= family.last !== member;
    }
    family.record = this.objects;
    family.last = member;
  }

  get structure(): Structure {
    if (this.isDictionary) return 'JSON';
    const all: Structure[] = Object.entries(KINDS).flatMap(([name, bit]) => (this.kinds & bit ? name : []));
    if (this.item) all.push([this.item.structure]);
    if (this.members) all.push(Object.fromEntries(this.members.map(({ key, shape }) => [key, shape.structure])));
    return all.reduce((merged, each) => mergeStructures(merged, each), 'NULL');
  }
}

export class Member {
  readonly shape = new Shape();
  readonly evidence?: Evidence;
  /** Shared by the keys that differ only in case: the record that last had one, and whether any had two. */
  readonly family: { record: number; last?: Member; isTogether: boolean };

  constructor(
    readonly key: string,
    readonly place: number,
    readonly spelling: Buffer,
    inquiry?: Inquiry,
    twin?: Member,
  ) {
    this.evidence = inquiry && new Evidence(inquiry);
    this.family = twin?.family ?? { record: -1, isTogether: false };
  }

  isAt(bytes: Buffer, from: number, to: number): boolean {
    const { spelling } = this;
    if (to - from !== spelling.length) return false;
    for (let i = 0; i < spelling.length; i++) if (bytes[from + i] !== spelling[i]) return false;
    return true;
  }
}
