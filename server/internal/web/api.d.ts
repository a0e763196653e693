// The parts of the API's JSON that the page reads. The protos document them.

/** A double, or a 64-bit integer. Those, and "Infinity", come as strings. */
type Numeric = number | string;

interface Bracket { lower: Numeric; upper: Numeric }
interface Distribution { values: Numeric[]; tail: number[] }
interface DistributionBracket { lower: Distribution; upper: Distribution }
interface Note { kind: string; text: string }
interface Objective { max_loss_ratio: number; max_delay?: string | null; max_traffic_delay?: string | null; delay_quantile: number }
interface PlainQuantile { quantile: number; wait_seconds: Numeric; traffic_wait_seconds?: Numeric | null }

interface Settings {
  slot: string;
  period: string;
  capacity_bits_per_second: number;
  buffer_bits: number;
  buffer_packets: number;
  buffer_unknown: boolean;
  ingress_bits_per_second: number;
  within_slots: string;
  drops_counter: string;
  burst_profile: string;
  objective?: Objective | null;
}

interface Transients {
  gmin?: DistributionBracket | null;
  gcur?: DistributionBracket | null;
  gmax?: DistributionBracket | null;
}

interface ModelReport extends Transients {
  coupled: boolean;
  average: { loss_ratio: Bracket; mean_wait_seconds: Bracket };
  traffic_wait_seconds?: { quantiles: { quantile: number; time: Bracket }[] } | null;
}

interface Device {
  loss_ratio?: number | null;
  possible_loss_ratio?: Bracket | null;
  peak_queue_bits?: number | null;
  peak_wait_seconds?: Numeric | null;
}

interface QueueEstimate extends Transients {
  source: string;
  loss_ratio: number;
  mean_queue_bits: number;
  quantiles: PlainQuantile[];
  headroom?: Numeric | null;
}

interface PeriodReport {
  period: number;
  slots: number;
  missing_slots: number;
  arrived_bits: number;
  load: Numeric;
  settings: Settings;
  observed: {
    loss_ratio: number;
    possible_loss_ratio?: Bracket | null;
    mean_queue_bits: number;
    max_queue_bits: number;
    max_wait_seconds: Numeric;
    peak_rate_bits_per_second: number;
    quantiles?: PlainQuantile[];
    bursts: { first_slot: Numeric; slots: number; peak_queue_bits: number; lost_bits: number }[];
  };
  independent?: ModelReport | null;
  correlated?: ModelReport | null;
  independence_holds: boolean;
  leading_model: string;
  verdict: string;
  evidence: string;
  device?: Device | null;
  estimate?: QueueEstimate | null;
  headroom?: Numeric | null;
  headroom_ceiling?: Numeric | null;
  notes: Note[];
}

interface IndexRange { first: Numeric; count: Numeric }
interface Lost { slots: IndexRange[]; reports: IndexRange[] }

interface Link {
  name: string;
  id: string;
  labels: Record<string, string>;
  settings: Settings;
  start_time?: string | null;
  status: { reported_periods: number; data_age: string; stale: boolean; latest?: PeriodReport | null; lost?: Lost | null };
}

interface WatchResponse { report?: PeriodReport; start_time?: string | null }

interface Size {
  recommended: Numeric;
  basis: string;
  floor: Numeric;
  proven?: Numeric | null;
  estimate_source: string;
  device?: Device | null;
  observed: Numeric;
  independent?: Numeric | null;
  correlated?: Numeric | null;
  periods: number;
  independence_holds: boolean;
  notes: Note[];
  settings: Settings;
}

interface Responses {
  GetLink: { link: Link };
  ListLinks: { links: Link[]; next_page_token: string };
  SizeLink: { size: Size };
}
