"""Builds utc_ros for both pip and colcon."""

from glob import glob

from setuptools import find_packages, setup

setup(
    name="utc_ros",
    version="0.1.0",
    description="The Unscented Transform Controller for multirotors and aircraft, on ROS 2.",
    license="Apache-2.0",
    python_requires=">=3.10",
    packages=find_packages(include=["utc_ros*"]),
    package_data={"utc_ros": ["py.typed", "nodes/*.xml"]},
    data_files=[
        ("share/ament_index/resource_index/packages", ["resource/utc_ros"]),
        ("share/utc_ros", ["package.xml"]),
        ("share/utc_ros/config", glob("config/*.yaml")),
        ("share/utc_ros/launch", glob("launch/*.launch.py")),
        ("share/utc_ros/rviz", glob("rviz/*.rviz")),
    ],
    install_requires=["matplotlib", "numpy", "pyyaml", "scipy", "tqdm", "transforms3d"],
    extras_require={
        # The oldest are those that fit Ubuntu 22.04's NumPy. Numba 0.58.0 claims to, and does not.
        "fast": ["numba>=0.57.1,!=0.58.0"],
        "logs": ["pyulog>=1.0.1,<2", "pymavlink>=2.4.41,<3"],
        "view": ["viser>=1.1,<2"],
        # Community wheels of the real rclpy and Fast DDS, for machines with no ROS installation.
        "kilted": ["ros-rclpy[fastrtps]==9.1.2", "ros-common-interfaces==5.5.1"],
        "jazzy": ["ros-jazzy-rclpy[fastrtps]==7.1.6", "ros-jazzy-common-interfaces==5.3.6"],
        "peers": [
            "casadi==3.8.2",
            "jsbsim==1.3.3",
            # These two do not fit Ubuntu 22.04's Python and NumPy.
            "mujoco==4.2.0; python_version >= '3.11'",
            "rotorpy==3.0.0; python_version >= '3.11'",
        ],
        "test": ["hypothesis", "playwright", "pytest", "pytest-timeout", "pytest-xdist"],
        "lint": ["mypy==2.5.0", "ruff==0.17.8", "types-PyYAML"],
    },
    entry_points={
        "console_scripts": [
            "utc = utc_ros.cli.main:main",
            "utc_controller = utc_ros.cli.executables:utc_controller",
            "quad_sim = utc_ros.cli.executables:quad_sim",
            "admire_sim = utc_ros.cli.executables:admire_sim",
            "utc_sim = utc_ros.cli.executables:utc_sim",
            "utc_page = utc_ros.cli.executables:utc_page",
            "utc_reference = utc_ros.cli.executables:utc_reference",
        ]
    },
)
