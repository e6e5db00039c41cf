#include "radio.hpp"

#include <uhd/exception.hpp>

#include <algorithm>
#include <cmath>
#include <sstream>

namespace beamloop
{

fault_list::fault_list(const std::string &text)
{
    const std::string kinds =
        "overflow lost-packet timeout late-command alignment underflow late-burst "
        "stale-packet unstamped time-reset stall hang unplug no-ref no-lo no-pps half-pps odd-rate "
        "slow-tune no-name";
    std::istringstream items(text);
    for (std::string item; std::getline(items, item, '+');) {
        const size_t at = item.find('@');
        const std::string kind = item.substr(0, at),
                          when = at == std::string::npos ? "0" : item.substr(at + 1);
        char *end = nullptr;
        const double time_s = std::strtod(when.c_str(), &end);
        if ((" " + kinds + " ").find(" " + kind + " ") == std::string::npos || when.empty() ||
            *end || !(time_s >= 0))
            throw uhd::value_error(
                ("'" + item).append("' is not KIND@SECONDS with one of: ").append(kinds));
        faults.emplace_back(kind, time_s);
    }
}

bool fault_list::holds(const std::string &kind, double time_s) const
{
    return std::any_of(faults.begin(), faults.end(), [&](const auto &fault) {
        return fault.first == kind && fault.second <= time_s;
    });
}

bool fault_list::take(const std::string &kind, double time_s)
{
    const auto due = std::find_if(faults.begin(), faults.end(), [&](const auto &fault) {
        return fault.first == kind && fault.second <= time_s;
    });
    if (due == faults.end())
        return false;
    faults.erase(due);
    return true;
}

double fault_list::next_after(double time_s) const
{
    double next_s = INFINITY;
    for (const auto &fault : faults)
        if (fault.second > time_s)
            next_s = std::min(next_s, fault.second);
    return next_s;
}

} // namespace beamloop
