// Passes backwards over a record with a dead time: the smoother and the loglik's derivatives.
#pragma once

#include "jumpfilter/dead_time/filter.hpp"
#include "jumpfilter/random/stream.hpp"

namespace jumpfilter {

// Calls visit(k, label, law, later) for the start of each dwell k, from the last to the first.
// `later` is the likelihood of the data from there on, over a factor. If the dwell is complete,
// visit_dwell(label, law, clock, place, matrix, the likelihood after it) comes first.
template <class VisitDwell, class Visit>
void walk_back(const DeadTimeModel& model, DeadTimeFilter& filter, VisitDwell visit_dwell,
               Visit visit) {
  const DeadTimeFilter::History& history = *filter.history;
  if (history.laws.empty()) return;
  std::size_t k = history.clocks.size();
  int label = int((history.first_label + k) % 2);
  const double* law = history.laws.data() + history.laws.size() - model.size(label);
  double later[Curve::most_terms], sooner[Curve::most_terms];
  std::vector<double> matrix(model.dwells[0].density->stride());
  filter.ends.closing(label, history.lasted, history.terms, later);
  visit(k, label, law, later);
  while (k-- > 0) {
    const Curve& density = *model.dwells[label ^= 1].density;
    filter.poller.spend(50 + 4 * density.rows * density.columns);
    law -= density.rows;
    Curve::Place place;
    density.locate(history.clocks[k], place);
    density.pieces[place.piece].multiply(place.weights, matrix.data());
    double total = 0;
    for (int i = 0; i < density.rows; ++i) {
      sooner[i] = std::max(0.0, std::inner_product(later, later + density.columns,
                                                   &matrix[i * density.columns], 0.0));
      total += law[i] * sooner[i];
    }
    // So that law * matrix * later is 1.
    for (int j = 0; j < density.columns; ++j) later[j] /= total;
    visit_dwell(label, law, history.clocks[k], place, matrix.data(), later);
    const double peak = *std::max_element(sooner, sooner + density.rows);
    for (int i = 0; i < density.rows; ++i) later[i] = sooner[i] / peak;
    visit(k, label, law, later);
  }
}

// The report must have a row for the start of each dwell and one for the end, as the filter left
// it.
inline void smooth(const DeadTimeModel& model, DeadTimeFilter& filter, const Report& report,
                   Stream&& stream) {
  const DeadTimeFilter::History& history = *filter.history;
  const std::size_t paths = report.draws.width, last = history.clocks.size();
  std::vector<int> drawn(paths);
  std::vector<double> shares(model.size()), best, next_best;
  std::vector<std::vector<int>> choices(report.decoded.width ? last + 1 : 0);
  const double* matrix = nullptr;  // of the dwell that begins at the present row

  const auto pick = [&](const double* weights, int count) {
    double left = stream.uniform() * std::accumulate(weights, weights + count, 0.0);
    int index = 0;
    for (int i = 0; i < count && left > 0; left -= weights[i++])
      if (weights[i] > 0) index = i;
    return index;
  };
  // A censored dwell has a row at its end too, where the state may be of either label.
  const bool is_open = history.is_open;
  const int last_label = int((history.first_label + last) % 2);
  std::vector<double> occupancy;
  int columns = 0;
  if (is_open) {
    const Curve& curve = *model.dwells[last_label].occupancy;
    occupancy.resize(curve.stride());
    curve.at(history.lasted, occupancy.data());
    matrix = occupancy.data(), columns = model.size(), best.assign(columns, 1.0);
    for (int j = 0; j < columns; ++j)
      shares[j] = report.probs[last + 1][model.order[last_label][j]];
    for (std::size_t p = 0; p < paths; ++p)
      report.draws[last + 1][p] = model.order[last_label][drawn[p] = pick(shares.data(), columns)];
  }
  int state = 0;  // the first of the most probable sequence
  walk_back(
      model, filter,
      [&](int label, const double*, double, const Curve::Place&, const double* own, const double*) {
        matrix = own, columns = model.size(1 - label);
      },
      [&](std::size_t k, int label, const double* law, const double* later) {
        const int rows = model.size(label);
        const double total = std::inner_product(law, law + rows, later, 0.0);
        std::fill_n(report.probs[k], model.size(), 0.0);
        for (int i = 0; i < rows; ++i)
          report.probs[k][model.states[label][i]] = law[i] * later[i] / total;
        const auto ahead = [&](int i, int j) {
          return matrix ? std::max(matrix[i * columns + j], 0.0) : later[i];
        };
        for (std::size_t p = 0; p < paths; ++p) {
          filter.poller.spend(10 + rows);
          for (int i = 0; i < rows; ++i) shares[i] = law[i] * ahead(i, drawn[p]);
          report.draws[k][p] = model.states[label][drawn[p] = pick(shares.data(), rows)];
        }
        if (choices.empty()) return;
        // Viterbi's algorithm, backwards.
        next_best.assign(rows, 0.0), choices[k].resize(rows);
        for (int i = 0; i < rows; ++i)
          for (int j = 0; j < std::max(columns, 1) && law[i] > 0; ++j)
            if (const double score = ahead(i, j) * (matrix ? best[j] : 1); score > next_best[i])
              next_best[i] = score, choices[k][i] = j;
        const double peak = *std::max_element(next_best.begin(), next_best.end());
        best.resize(rows);
        for (int i = 0; i < rows; ++i) shares[i] = law[i] * (best[i] = next_best[i] / peak);
        state = int(std::max_element(shares.begin(), shares.begin() + rows) - shares.begin());
      });
  for (std::size_t k = 0; k < choices.size() && !history.laws.empty(); ++k) {
    *report.decoded[k] = model.states[(history.first_label + k) % 2][state];
    state = choices[k][state];
    if (k == last && is_open) *report.decoded[k + 1] = model.order[last_label][state];
  }
}

// The derivatives of the loglik with respect to the numbers in a model's curves and ends. With
// them, the change for a model nearby costs no pass over the data.
class DeadTimeScore {
 public:
  explicit DeadTimeScore(const DeadTimeModel& model) : model_(model) {
    for (int label : {0, 1}) {
      const Curve& density = *model.dwells[label].density;
      for (const PackedRows& piece : density.pieces)
        sums_[label].emplace_back(piece.rows(), density.stride());
      sums_[label].emplace_back(density.pieces.back().rows(), density.stride());
    }
    outer_.resize(model.dwells[0].density->stride());
  }

  void add(DeadTimeFilter& filter) {
    const DeadTimeFilter::History& history = *filter.history;
    walk_back(
        model_, filter,
        [&](int label, const double* law, double clock, const Curve::Place& place, const double*,
            const double* later) {
          const Curve& density = *model_.dwells[label].density;
          const int size = density.rows * density.columns;
          for (int i = 0; i < density.rows; ++i)
            for (int j = 0; j < density.columns; ++j)
              outer_[i * density.columns + j] = law[i] * later[j];
          for (int piece = place.piece; piece <= place.piece + (place.piece == density.tail());
               ++piece) {
            Columns& sums = sums_[label][piece];
            for (std::size_t j = 0; j < sums.count(); ++j) {
              const double weight = place.weights[j] * (piece > place.piece ? clock : 1);
              for (int k = 0; k < size; k += lanes)
                store(sums[j] + k, load(sums[j] + k) + weight * load(&outer_[k]));
            }
          }
        },
        [&](std::size_t k, int label, const double* law, const double* later) {
          const int rows = model_.size(label);
          const double total = std::inner_product(law, law + rows, later, 0.0);
          for (const bool opens : {false, true}) {
            if (k != (opens ? 0 : history.clocks.size())) continue;
            const double* own = opens ? later : law;
            Eigen::VectorXd& sum = edges_[{opens, label, history.terms.initial != nullptr,
                                           history.terms.gap, opens ? 0 : history.lasted}];
            if (sum.size() == 0) sum.setZero(rows);
            sum += Eigen::Map<const Eigen::VectorXd>(own, rows) / total;
          }
        });
  }

  // To first order, from the model to one made `like` it. The initial laws are null or else given.
  double change(const DeadTimeModel& other, const double* initial,
                const double* other_initial) const {
    double total = 0;
    for (int label : {0, 1}) {
      const Curve &ours = *model_.dwells[label].density, &theirs = *other.dwells[label].density;
      const int size = ours.rows * ours.columns;
      if (ours.pieces.back().rows() != theirs.pieces.back().rows()) return not_a_number;
      for (int piece = 0; piece <= ours.tail(); ++piece)
        for (int j = 0; j < ours.pieces[piece].rows(); ++j)
          for (int k = 0; k < size; ++k)
            total +=
                sums_[label][piece][j][k] * (theirs.pieces[piece](j, k) - ours.pieces[piece](j, k));
      const PackedRows& tail = ours.pieces.back();
      for (int j = 0; j < tail.rows(); ++j) {
        const double decay = (theirs.lead - ours.lead) + (theirs.decays[j] - ours.decays[j]),
                     turn = theirs.turns[j] - ours.turns[j];
        const int sign = ours.is_sine[j] ? -1 : 1;
        for (int k = 0; k < size; ++k)
          total +=
              sums_[label].back()[j][k] *
              (decay * tail(j, k) + (ours.turns[j] != 0 ? sign * turn * tail(j + sign, k) : 0));
      }
    }
    Ends ours(model_), theirs(other);
    for (const auto& [key, sum] : edges_) {
      const auto [opens, label, is_given, gap, lasted] = key;
      double before[Curve::most_terms], after[Curve::most_terms], ratio = 1;
      if (opens) {
        ours.opening(label, {is_given ? initial : nullptr, gap}, before);
        theirs.opening(label, {is_given ? other_initial : nullptr, gap}, after);
      } else {
        ratio = std::exp(theirs.closing(label, lasted, {nullptr, gap}, after) -
                         ours.closing(label, lasted, {nullptr, gap}, before));
      }
      for (int i = 0; i < sum.size(); ++i) total += sum[i] * (ratio * after[i] - before[i]);
    }
    return total;
  }

 private:
  const DeadTimeModel& model_;
  std::vector<Columns>
      sums_[2];  // for each piece, and then for the last with each clock as a factor
  // By whether it is the start, the label, whether the initial law is given, the gap and the time
  // lasted.
  std::map<std::tuple<bool, int, bool, double, double>, Eigen::VectorXd> edges_;
  std::vector<double> outer_;
};

}  // namespace jumpfilter
